"""The daemon's state in SQLite. Every call blocks, and a change is on disk when it returns."""

from __future__ import annotations

import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ...base.database import Schema, damaged, open_database
from ...errors import JobsupError
from . import wire
from .messages import NO_EXIT_CODE, Create, Run, Stream, Task
from .schedule import ScheduledTask

# `timing` and `command` are in their wire form. `checksum` covers both, since SQLite would not
# notice a changed byte. `pending` is the time of a run that has no record yet.
_VERSION_1 = """
CREATE TABLE counter (next_id INTEGER NOT NULL);
INSERT INTO counter VALUES (0);
CREATE TABLE tasks (
    id INTEGER PRIMARY KEY,
    served_minute INTEGER NOT NULL,
    pending INTEGER,
    checksum INTEGER NOT NULL,
    timing BLOB NOT NULL,
    command BLOB NOT NULL
);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY,
    task INTEGER NOT NULL REFERENCES tasks ON DELETE CASCADE,
    time INTEGER NOT NULL,
    exit_code INTEGER NOT NULL
);
CREATE INDEX runs_by_task ON runs (task);
CREATE TABLE outputs (
    task INTEGER PRIMARY KEY REFERENCES tasks ON DELETE CASCADE,
    stdout BLOB NOT NULL,
    stderr BLOB NOT NULL
)
"""
SCHEMA = Schema("saturnd state", int.from_bytes(b"jsSA", "big"), [_VERSION_1])


@dataclass(frozen=True, slots=True)
class KeptRun:
    """What is kept of a run."""

    task: int
    run: Run
    stdout: bytes = b""
    stderr: bytes = b""


def _task(id: int, timing: bytes, command: bytes) -> Task:
    return Task(id, wire.decode_timing(timing), wire.decode(wire.parse_command(), command))


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    def close(self) -> None:
        self._connection.close()

    def create(self, request: Create, minute: int) -> int:
        timing, command = wire.encode_timing(request.timing), wire.encode_command(request.argv)
        with self._transaction() as database:
            [id] = database.execute("SELECT next_id FROM counter").fetchone()
            database.execute("UPDATE counter SET next_id = next_id + 1")
            database.execute(
                "INSERT INTO tasks VALUES (?, ?, NULL, ?, ?, ?)",
                (id, minute, zlib.crc32(timing + command), timing, command),
            )
        return int(id)

    def remove(self, id: int) -> None:
        self._connection.execute("DELETE FROM tasks WHERE id = ?", (id,))

    def tasks(self) -> tuple[Task, ...]:
        rows = self._connection.execute("SELECT id, timing, command FROM tasks ORDER BY id")
        return tuple(_task(*row) for row in rows)

    def some_tasks(self, ids: Iterable[int]) -> list[Task]:
        query = "SELECT id, timing, command FROM tasks WHERE id = ?"
        return [_task(*row) for id in ids for row in self._connection.execute(query, (id,))]

    def runs(self, id: int) -> tuple[Run, ...]:
        query = "SELECT time, exit_code FROM runs WHERE task = ? ORDER BY id"
        return tuple(Run(*row) for row in self._connection.execute(query, (id,)))

    def output(self, id: int, stream: Stream) -> bytes | None:
        query = f"SELECT {stream} FROM outputs WHERE task = ?"
        row = self._connection.execute(query, (id,)).fetchone()
        return row[0] if row else None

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
                task, run = record.task, record.run
                settle = "UPDATE tasks SET pending = NULL WHERE id = ?"
                if database.execute(settle, (task,)).rowcount:
                    database.execute(
                        "INSERT INTO runs VALUES (NULL, ?, ?, ?)", (task, run.time, run.exit_code)
                    )
                    database.execute(
                        "REPLACE INTO outputs VALUES (?, ?, ?)",
                        (task, record.stdout, record.stderr),
                    )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        self._connection.execute("BEGIN IMMEDIATE")
        with self._connection:
            yield self._connection


def _load(
    connection: sqlite3.Connection, path: Path
) -> tuple[dict[int, ScheduledTask], list[KeptRun]]:
    """Every task's entry, and a record for each run that a crash cut off."""
    entries, cut_off = {}, []
    try:
        for id, served, pending, checksum, timing, command in connection.execute(
            "SELECT id, served_minute, pending, checksum, timing, command FROM tasks"
        ):
            if zlib.crc32(timing + command) != checksum:
                raise damaged(path, f"task {id} fails its checksum")
            entries[id] = ScheduledTask(wire.decode_timing(timing), int(served))
            if pending is not None:
                cut_off.append(KeptRun(id, Run(int(pending), NO_EXIT_CODE)))
        counter = connection.execute("SELECT next_id FROM counter").fetchall()
        if len(counter) != 1 or counter[0][0] <= max(entries, default=-1):
            raise damaged(path, "its id counter is behind its tasks")
        connection.execute("SELECT exit_code, stdout FROM runs, outputs LIMIT 0")
    except JobsupError:
        raise
    except (sqlite3.Error, wire.ProtocolError, TypeError, ValueError) as error:
        raise damaged(path, error) from None
    return entries, cut_off


def open_store(path: Path) -> tuple[Store, dict[int, ScheduledTask]]:
    connection = open_database(path, SCHEMA, verify=True)
    try:
        entries, cut_off = _load(connection, path)
        store = Store(connection)
        try:
            for pragma in ("synchronous = FULL", "fullfsync = ON", "foreign_keys = ON"):
                connection.execute(f"PRAGMA {pragma}")
            store.record(cut_off)
        except sqlite3.Error as error:
            raise JobsupError(f"cannot write {path}: {error}") from None
    except BaseException:
        connection.close()
        raise
    return store, entries
