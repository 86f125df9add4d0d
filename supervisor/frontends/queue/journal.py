"""The jobs that have been accepted and have no result yet, in SQLite."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from pathlib import Path

from ...base.database import Schema, open_database
from ...base.files import sync_to_disk
from ...control.wire import Message
from ...job import Job
from ...runtime.threads import in_thread
from . import wire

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
        """
    ],
)


class Journal:
    """A change survives our death at once, and a power cut after `sync`.

    The two are apart so that a start can be written down before it happens, from the event
    loop, without waiting for the disk there.
    """

    FILE = "queue.sqlite"

    def __init__(self, directory: Path) -> None:
        self.path = directory / self.FILE
        self._connection = open_database(self.path, SCHEMA, verify=True)
        self._connection.execute("PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        self._connection.close()

    async def sync(self) -> None:
        await in_thread(self._sync_log)

    def _sync_log(self) -> None:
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

    def start(self, id: int, now: float) -> Job:
        """Write down that the job starts, and return it whole."""
        self._connection.execute("UPDATE jobs SET started_at = ? WHERE id = ?", (now, id))
        [job] = self._connection.execute("SELECT job FROM jobs WHERE id = ?", (id,)).fetchone()
        return wire.read_job(json.loads(job))

    def remove(self, id: int) -> None:
        self._connection.execute("DELETE FROM jobs WHERE id = ?", (id,))

    def jobs(self) -> Iterator[tuple[int, Job, list[int], float | None]]:
        """Each job's id, the job, what it comes after, and when it started if it did."""
        rows = self._connection.execute("SELECT id, job, after, started_at FROM jobs ORDER BY id")
        for id, job, after, started_at in rows:
            yield id, wire.read_job(json.loads(job)), json.loads(after), started_at
