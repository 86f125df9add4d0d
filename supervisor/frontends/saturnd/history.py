"""Reading tasks, runs and outputs from the state, whether or not its daemon is running."""

import os
import shlex
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ...base.database import damaged, read_database
from ...errors import InputError
from ...job import Verdict
from . import wire
from .schema import SCHEMA

KEPT_OUTPUTS = 5
"""Of each task's last runs. That of its last run that was not ok is kept as well."""


class PastRun(NamedTuple):
    """The fields are the keys of the JSON line. A measure that was not taken is None."""

    run: int
    time: int
    verdict: Verdict | None
    exit_code: int | None
    signal: int | None
    cpu_seconds: float | None
    wall_seconds: float | None
    peak_memory_bytes: int | None
    leftovers: int | None
    detail: str | None
    has_output: bool


class KnownTask(NamedTuple):
    id: int
    kind: str
    line: int | None
    schedule: str
    command: str
    last_run: PastRun | None

    @property
    def is_removed(self) -> bool:
        return self.kind == "crontab" and self.line is None


_RUNS = (
    "SELECT id, time, verdict, exit_code, signal, cpu_seconds, wall_seconds, peak_memory_bytes, "
    "leftovers, detail, EXISTS (SELECT 1 FROM run_outputs WHERE run = id) FROM runs WHERE task = ?"
)


def argv_text(argv: Sequence[bytes]) -> str:
    return shlex.join(map(os.fsdecode, argv))


def command_text(kind: str, command: bytes) -> str:
    if kind == "crontab":
        return command.decode(errors="replace")
    return argv_text(wire.decode(wire.parse_command(), command))


def _past_run(row: Sequence[Any]) -> PastRun:
    run = PastRun(*row)
    exit_code = None if run.exit_code == wire.NO_EXIT_CODE else run.exit_code
    verdict = run.verdict and Verdict(run.verdict)
    if verdict is None and exit_code is not None:  # from version 1, which kept only the code
        verdict = Verdict.FAILED if exit_code else Verdict.OK
    return run._replace(verdict=verdict, exit_code=exit_code, has_output=bool(run.has_output))


def no_such_task(id: int) -> InputError:
    return InputError(f"there is no task {id}; `jobsup cron list` shows them")


class History:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._execute = connection.execute

    def tasks(self) -> Iterator[KnownTask]:
        query = "SELECT id, kind, line, timing, command FROM tasks ORDER BY kind DESC, line, id"
        for id, kind, line, timing, command in self._execute(query):
            words = [timing.decode()] if kind == "crontab" else wire.decode_timing(timing).texts()
            last = self._execute(f"{_RUNS} ORDER BY id DESC LIMIT 1", (id,)).fetchone()
            # With all five fields, so that the two kinds read alike.
            schedule = words[0] if kind == "crontab" else "{} {} * * {}".format(*words)
            text = command_text(kind, command)
            yield KnownTask(id, kind, line, schedule, text, last and _past_run(last))

    def runs(self, task: int) -> Iterator[PastRun]:
        self._check(task)
        return map(_past_run, self._execute(f"{_RUNS} ORDER BY id", (task,)))

    def output(self, task: int, run: int | None) -> tuple[bytes, bytes]:
        """The stdout and stderr of that run, or of the last."""
        self._check(task)
        query = "SELECT run FROM run_outputs WHERE task = ? ORDER BY run"
        if not (kept := [number for [number] in self._execute(query, (task,))]):
            raise InputError(f"task {task} has not finished a run yet")
        if run is not None and run not in kept:
            numbers = ", ".join(map(str, kept))
            raise InputError(f"task {task} has no output of run {run}; choose one of {numbers}")
        query = "SELECT stdout, stderr FROM run_outputs WHERE run = ?"
        stdout, stderr = self._execute(query, (run or kept[-1],)).fetchone()
        return stdout, stderr

    def _check(self, task: int) -> None:
        query = "SELECT 1 FROM tasks WHERE id = ?"
        if not (0 <= task < 1 << 63 and self._execute(query, (task,)).fetchone()):
            raise no_such_task(task)


@contextmanager
def read_history(path: Path) -> Iterator[History]:
    if not path.exists():
        raise InputError(
            f"no daemon has kept its state in {path.parent}; start `jobsup serve saturnd`, "
            "or give the --state that it was given"
        )
    with ExitStack() as stack:
        connection = stack.enter_context(read_database(path, SCHEMA))
        try:
            [version] = connection.execute("PRAGMA user_version").fetchone()
            if scripts := SCHEMA.migrations[version:]:
                # Upgrading the file is for its daemon, which may be an older one.
                connection.backup(copy := stack.enter_context(closing(sqlite3.connect(":memory:"))))
                connection = copy.executescript(";".join(scripts)).connection
            yield History(connection)
        except (sqlite3.Error, wire.ProtocolError) as error:
            raise damaged(path, error) from None
