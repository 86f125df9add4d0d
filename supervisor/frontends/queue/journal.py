"""Each job as it was submitted, in SQLite, from its acceptance until `jobsup clean`."""

import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ...base.database import Schema, open_database
from ...base.files import sync_to_disk
from ...control.wire import Message
from ...job import Job
from ...runtime.threads import in_thread
from . import wire
from .default import JOURNAL

SCHEMA = Schema(
    "a jobsup queue",
    application_id=0x4A535251,
    migrations=[
        """
        CREATE TABLE jobs (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            job TEXT NOT NULL,
            after TEXT NOT NULL,
            started_at REAL
        )
        """,
        """
        ALTER TABLE jobs ADD COLUMN restarts INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE jobs ADD COLUMN attempts INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE jobs ADD COLUMN reported INTEGER NOT NULL DEFAULT 0;
        UPDATE jobs SET attempts = 1 WHERE started_at IS NOT NULL;
        CREATE INDEX unreported ON jobs (id, restarts) WHERE reported = 0
        """,
        # A job's JSON may now hold needs and a sandbox that an earlier release would ignore.
        "SELECT 1",
    ],
)


class JournalEntry(NamedTuple):
    job: wire.QueueJob
    after: list[int]
    restarts: int
    attempts: int
    started_at: float | None
    """Of its last attempt."""


class Journal:
    """A change survives our death at once, and a power cut after `sync`.

    The two are apart so that a start can be written down before it happens, from the event
    loop, without waiting for the disk there.
    """

    def __init__(self, directory: Path) -> None:
        self.path = directory / JOURNAL
        self._connection = open_database(self.path, SCHEMA, verify=True)
        self._connection.execute("PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        self._connection.close()

    async def sync(self) -> None:
        await in_thread(self._sync_log)

    def _sync_log(self) -> None:
        if not self._connection.is_in_place():
            raise OSError("it or its log has been removed; start the queue's server again")
        # SQLite itself syncs whatever it moves out of the log, and holds no lock on that file.
        fd = os.open(f"{self.path}-wal", os.O_RDWR)
        try:
            sync_to_disk(fd)
        finally:
            os.close(fd)

    def add(self, job: Message, after: list[int]) -> int:
        cursor = self._connection.execute(
            "INSERT INTO jobs (job, after) VALUES (?, ?)", (json.dumps(job), json.dumps(after))
        )
        assert cursor.lastrowid is not None
        return cursor.lastrowid

    def last_id(self) -> int:
        row = self._connection.execute("SELECT max(seq) FROM sqlite_sequence").fetchone()
        return int(row[0] or 0)

    def start(self, id: int, now: float, attempt: int) -> Job:
        """Write down that the job starts, and return it whole."""
        update = "UPDATE jobs SET started_at = ?, attempts = ? WHERE id = ?"
        self._connection.execute(update, (now, attempt, id))
        return self.entry(id).job.job

    def entry(self, id: int) -> JournalEntry:
        query = "SELECT job, after, restarts, attempts, started_at FROM jobs WHERE id = ?"
        job, after, *rest = self._connection.execute(query, (id,)).fetchone()
        return JournalEntry(wire.read_job(json.loads(job)), json.loads(after), *rest)

    def has(self, id: int) -> bool:
        return bool(self._connection.execute("SELECT 1 FROM jobs WHERE id = ?", (id,)).fetchone())

    def after(self, id: int) -> list[int]:
        rows = self._connection.execute("SELECT after FROM jobs WHERE id = ?", (id,))
        return [other for [after] in rows for other in json.loads(after)]

    def unreported(self) -> list[tuple[int, int]]:
        """The id and restarts of each job whose verdict, if any, no plain `wait` has given yet."""
        query = "SELECT id, restarts FROM jobs INDEXED BY unreported WHERE reported = 0 ORDER BY id"
        return self._connection.execute(query).fetchall()

    def mark_reported(self, jobs: Iterable[tuple[int, int]]) -> None:
        """Not a job that has been restarted since."""
        self._change("UPDATE jobs SET reported = 1 WHERE id = ? AND restarts = ?", jobs)

    def restart(self, ids: Iterable[int]) -> None:
        self._change(
            "UPDATE jobs SET restarts = restarts + 1, attempts = 0, reported = 0, "
            "started_at = NULL WHERE id = ?",
            zip(ids),
        )

    def remove(self, ids: Iterable[int]) -> None:
        self._change("DELETE FROM jobs WHERE id = ?", zip(ids))

    def _change(self, statement: str, rows: Iterable[Sequence[int]]) -> None:
        self._connection.execute("BEGIN")
        with self._connection:
            self._connection.executemany(statement, rows)
