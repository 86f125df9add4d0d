"""The daemon's state in SQLite. Every call blocks, and a change is on disk when it returns."""

import os
import sqlite3
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from ...base.database import Database, damaged, open_database, read_database
from ...base.files import status_of
from ...base.text import printable
from ...errors import JobsupError
from ...job import Result, Verdict
from . import wire
from .crontab import CrontabEntry
from .history import KEPT_OUTPUTS, command_text
from .schedule import ScheduledTask
from .schema import SCHEMA, STATE_FILE
from .wire import NO_EXIT_CODE, Create, Run, Stream, Task

_CUT_OFF = Result(Verdict.LOST, detail="the daemon died during this run, or could not record it")
_REMOVED = f"{STATE_FILE} or its log was removed while saturnd was using it; start saturnd again"


@dataclass(frozen=True, slots=True)
class KeptRun:
    """What is kept of a run. The result holds its output."""

    task: int
    command: str
    time: int
    result: Result

    @property
    def exit_code(self) -> int:
        """As on the wire."""
        result = self.result
        exited = result.verdict in (Verdict.OK, Verdict.FAILED)
        return result.exit_code if exited and result.exit_code is not None else NO_EXIT_CODE


class StoredEntry(NamedTuple):
    timing: bytes
    command: bytes
    variables: int
    line: int | None
    """None once it has left the file."""


def _stored_form(entry: CrontabEntry) -> StoredEntry:
    variables = zlib.crc32(ascii(sorted(entry.variables.items())).encode())
    timing = entry.expression.text.encode()
    return StoredEntry(timing, entry.command.encode(), variables, entry.line)


def _match_entries(new: Sequence[StoredEntry], old: Mapping[int, StoredEntry]) -> list[int | None]:
    """Which stored task each entry of an edited crontab is, so that it keeps its id and history.

    An id for each new entry, or None. The closest likeness wins, and then the file's order.
    """
    ids: list[int | None] = [None] * len(new)
    free = dict(sorted(old.items(), key=lambda item: (item[1].line is None, item[1].line or 0)))
    for fields in (("timing", "command", "variables"), ("timing", "command"), ("command",)):
        key, alike = attrgetter(*fields), defaultdict[object, deque[int]](deque)
        for id, entry in free.items():
            # A command with another time is the same task only within one edit.
            if "timing" in fields or entry.line is not None:
                alike[key(entry)].append(id)
        for index, entry in enumerate(new):
            if ids[index] is None and (found := alike.get(key(entry))):
                ids[index] = id = found.popleft()
                del free[id]
    return ids


def _task(id: int, timing: bytes, command: bytes) -> Task:
    return Task(id, wire.decode_timing(timing), wire.decode(wire.parse_command(), command))


class Store:
    def __init__(self, connection: Database, keep_runs: int | None) -> None:
        self.cut_off: list[KeptRun] = []
        """The runs that the last daemon left without a record."""
        self._connection = connection
        self._keep_runs = keep_runs

    def close(self) -> None:
        """Raises JobsupError if what was stored is gone."""
        with closing(self._connection):
            if not self._connection.is_in_place():
                raise JobsupError(_REMOVED)

    def create(self, request: Create, minute: int) -> int:
        timing, command = wire.encode_timing(request.timing), wire.encode_command(request.argv)
        with self._transaction():
            return self._insert("cassini", timing, command, minute)

    def remove(self, id: int) -> None:
        with self._transaction() as database:
            database.execute("DELETE FROM tasks WHERE id = ?", (id,))

    def tasks(self) -> tuple[Task, ...]:
        query = "SELECT id, timing, command FROM tasks WHERE kind = 'cassini' ORDER BY id"
        return tuple(_task(*row) for row in self._connection.execute(query))

    def some_tasks(self, ids: Iterable[int]) -> list[Task]:
        query = "SELECT id, timing, command FROM tasks WHERE id = ?"
        return [_task(*row) for id in ids for row in self._connection.execute(query, (id,))]

    def runs(self, id: int) -> tuple[Run, ...]:
        query = "SELECT time, exit_code FROM runs WHERE task = ? AND verdict IS NOT ? ORDER BY id"
        return tuple(Run(*row) for row in self._connection.execute(query, (id, Verdict.SKIPPED)))

    def output(self, id: int, stream: Stream) -> bytes | None:
        query = f"SELECT {stream} FROM run_outputs WHERE task = ? ORDER BY run DESC LIMIT 1"
        row = self._connection.execute(query, (id,)).fetchone()
        return row[0] if row else None

    def last_good_crontab(self, path: Path) -> bytes | None:
        query = "SELECT content, checksum FROM crontab WHERE path = ?"
        row = self._connection.execute(query, (os.fsencode(path),)).fetchone()
        return row[0] if row and zlib.crc32(row[0]) == row[1] else None

    def adopt_crontab(
        self, path: Path | None, content: bytes, entries: Sequence[CrontabEntry], minute: int
    ) -> list[tuple[int, int]]:
        """Make these the entries. Returns each one's id, and the minute that it was last served.

        Only what differs is written, so an unchanged file needs no room on the disk.
        """
        new = list(map(_stored_form, entries))
        with self._transaction() as database:
            old, served = {}, {}
            for id, served[id], *fields in database.execute(
                "SELECT id, served_minute, timing, command, variables, line FROM tasks "
                "WHERE kind = 'crontab'"
            ):
                old[id] = StoredEntry(*fields)
            adopted = []
            for entry, id in zip(new, _match_entries(new, old), strict=True):
                if id is None:
                    id = self._insert("crontab", entry.timing, entry.command, minute)
                before = old.pop(id, None)
                if before is None or before.line is None or before.timing != entry.timing:
                    served[id] = max(minute, served.get(id, minute))
                if before != entry:
                    database.execute(
                        "UPDATE tasks SET timing = ?, command = ?, variables = ?, line = ?, "
                        "checksum = ?, served_minute = ? WHERE id = ?",
                        (*entry, zlib.crc32(entry.timing + entry.command), served[id], id),
                    )
                adopted.append((id, served[id]))
            gone = [(id,) for id, entry in old.items() if entry.line is not None]
            database.executemany("UPDATE tasks SET line = NULL WHERE id = ?", gone)
            rows = [(os.fsencode(path), content, zlib.crc32(content))] if path else []
            if rows != database.execute("SELECT * FROM crontab").fetchall():
                database.execute("DELETE FROM crontab")
                database.executemany("INSERT INTO crontab VALUES (?, ?, ?)", rows)
        return adopted

    def mark_served(self, due: Iterable[int], starting: Iterable[int], time: int) -> None:
        """Note that tasks have had this minute, and which of them are about to run."""
        with self._transaction() as database:
            database.executemany(
                "UPDATE tasks SET served_minute = ? WHERE id = ?", ((time // 60, id) for id in due)
            )
            database.executemany(
                "UPDATE tasks SET pending = ? WHERE id = ?", ((time, id) for id in starting)
            )

    def record(self, records: Iterable[KeptRun]) -> None:
        """The record of a task that has been removed is dropped."""
        with self._transaction() as database:
            for record in records:
                if database.execute("SELECT 1 FROM tasks WHERE id = ?", (record.task,)).fetchone():
                    self._add_run(record)
                    self._drop_old_runs(record.task)

    def _add_run(self, record: KeptRun) -> None:
        execute, task, result = self._connection.execute, record.task, record.result
        measures = result.cpu_seconds, result.wall_seconds, result.peak_memory_bytes
        run = execute(
            "INSERT INTO runs (task, time, exit_code, verdict, signal, leftovers, detail, "
            "cpu_seconds, wall_seconds, peak_memory_bytes) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                *(task, record.time, record.exit_code, result.verdict, result.signal),
                *(result.leftovers, printable(result.detail)),
                *(measures if result.wall_seconds else (None, None, None)),
            ),
        ).lastrowid
        if result.verdict is Verdict.SKIPPED:
            return
        execute("UPDATE tasks SET pending = NULL WHERE id = ?", (task,))
        execute(
            "INSERT INTO run_outputs VALUES (?, ?, ?, ?, ?)",
            (run, task, result.ok, result.stdout, result.stderr),
        )
        execute(
            "DELETE FROM run_outputs WHERE task = :task AND run NOT IN "
            "(SELECT run FROM run_outputs WHERE task = :task ORDER BY run DESC LIMIT :kept) "
            "AND run IS NOT (SELECT max(run) FROM run_outputs WHERE task = :task AND NOT ok)",
            {"task": task, "kept": KEPT_OUTPUTS},
        )

    def _drop_old_runs(self, task: int) -> None:
        if self._keep_runs is not None:
            self._connection.execute(
                "DELETE FROM runs WHERE task = :task AND id <= "
                "(SELECT id FROM runs WHERE task = :task ORDER BY id DESC LIMIT 1 OFFSET :kept)",
                {"task": task, "kept": min(self._keep_runs, 1 << 62)},
            )

    def _insert(self, kind: str, timing: bytes, command: bytes, minute: int) -> int:
        execute = self._connection.execute
        [id] = execute("SELECT next_id FROM counter").fetchone()
        execute("UPDATE counter SET next_id = next_id + 1")
        execute(
            "INSERT INTO tasks (id, kind, served_minute, checksum, timing, command) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            (id, kind, minute, zlib.crc32(timing + command), timing, command),
        )
        return int(id)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield self._connection
            self._check_in_place()
        self._check_in_place()

    def _check_in_place(self) -> None:
        try:
            if not self._connection.is_in_place():
                raise sqlite3.OperationalError(_REMOVED)
        except OSError:
            pass  # Only the look has failed, and a failing write says so itself.


def _load(
    connection: sqlite3.Connection, path: Path, version: int
) -> tuple[dict[int, ScheduledTask], list[KeptRun]]:
    """The cassini tasks, and a record for each run that a crash cut off."""
    kinds, outputs = ("'cassini'", "outputs") if version == 1 else ("kind", "run_outputs, crontab")
    scheduled, cut_off, highest = {}, [], -1
    try:
        for id, kind, served, pending, checksum, timing, command in connection.execute(
            f"SELECT id, {kinds}, served_minute, pending, checksum, timing, command FROM tasks"
        ):
            if zlib.crc32(timing + command) != checksum:
                raise damaged(path, f"task {id} fails its checksum")
            highest = max(highest, id)
            if kind == "cassini":
                scheduled[id] = ScheduledTask(wire.decode_timing(timing), int(served))
            if pending is not None:
                cut_off.append(KeptRun(id, command_text(kind, command), int(pending), _CUT_OFF))
        counter = connection.execute("SELECT next_id FROM counter").fetchall()
        if len(counter) != 1 or counter[0][0] <= highest:
            raise damaged(path, "its id counter is behind its tasks")
        connection.execute(f"SELECT exit_code, stdout FROM runs, {outputs} LIMIT 0")
    except JobsupError:
        raise
    except (sqlite3.Error, wire.ProtocolError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    return scheduled, cut_off


def open_store(path: Path, keep_runs: int | None = None) -> tuple[Store, dict[int, ScheduledTask]]:
    if status_of(path):
        # Before the upgrade writes to it, since a damaged file is to stay as it is.
        with read_database(path, SCHEMA) as before:
            if before.execute("PRAGMA user_version").fetchone() == (1,):
                _load(before, path, 1)
    connection = open_database(path, SCHEMA, verify=True)
    try:
        store = Store(connection, keep_runs)
        scheduled, store.cut_off = _load(connection, path, len(SCHEMA.migrations))
        try:
            for pragma in ("synchronous = FULL", "foreign_keys = ON"):
                connection.execute(f"PRAGMA {pragma}")
            store.record(store.cut_off)
        except sqlite3.Error as error:
            raise JobsupError(f"cannot write {path}: {error}") from None
    except BaseException:
        connection.close()
        raise
    return store, scheduled
