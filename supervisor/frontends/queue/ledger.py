"""A queued job's way from the journal, through the supervisor, to its stored result."""

from __future__ import annotations

import logging
import socket
import sqlite3
import time
from collections import deque
from dataclasses import replace
from typing import NoReturn

import trio

from ...control.wire import Message
from ...core.client import Client
from ...core.follower import Follower
from ...core.handle import CANCELLED, JobHandle
from ...dependencies import Dependencies, skipped_after
from ...errors import InputError, JobsupError
from ...job import Job, Result, Verdict
from ...store.outputs import OutputFiles
from ...store.record import Record, record_of
from ...store.writer import StoreWriter
from . import wire
from .journal import Journal

log = logging.getLogger("jobsup.queue")

_LOST = Result(Verdict.LOST, detail="the queue's server died while it ran")


class Entry(Follower):
    """A job that has no stored result yet."""

    __slots__ = ("ended", "files", "handle", "id", "job", "ledger", "started_at", "stored")

    def __init__(self, ledger: Ledger, id: int, job: Job) -> None:
        self.ledger = ledger
        self.id = id
        # The environment is most of a job's size, so it waits in the journal.
        self.job = replace(job, env=None)
        self.handle: JobHandle | None = None
        self.files: OutputFiles | None = None
        self.started_at: float | None = None
        self.ended = False
        self.stored = trio.Event()

    def starting(self, handle: JobHandle) -> Job:
        self.started_at = time.time()
        return self.ledger.start(self)

    def output(self, stream: int, data: bytes) -> None:
        assert self.files is not None
        self.files.write(stream, data)

    def finished(self, handle: JobHandle, result: Result) -> Result:
        # When the server stops, a job that has not started stays in the journal for the next.
        if self.started_at is not None or not self.ledger.stopping:
            self.ledger.end(self, result, handle.slot)
        return result


class Ledger:
    def __init__(self, client: Client, journal: Journal, store: StoreWriter) -> None:
        self.stopping = False
        self.open: dict[int, Entry] = {}
        self._client = client
        self._journal = journal
        self._store = store
        self._host = socket.gethostname()
        self._held: Dependencies[Entry] = Dependencies()
        self._ready: deque[Entry] = deque()
        self._feeder = trio.lowlevel.ParkingLot()
        self._submitters = trio.lowlevel.ParkingLot()
        self._started = trio.Event()

    def recover(self) -> None:
        """Take up what an earlier server left in the journal."""
        done = []
        for id, job, after, started_at in self._journal.jobs():
            if self._store.committed.earlier(str(id)):
                done.append(id)
            elif started_at is None:
                self._admit(id, job, after)
            else:
                entry = self.open[id] = Entry(self, id, job)
                entry.started_at = started_at
                self.end(entry, _LOST)
        for id in done:
            self._journal.remove(id)
        self._ready = deque(sorted(self._ready, key=lambda entry: -entry.job.priority))

    async def accept(self, description: Message, after: list[int]) -> int:
        """Return the job's id once it is on the disk."""
        job = wire.read_job(description)
        for other in after:
            self.require(other)
        while len(self.open) >= self._client.scheduler.capacity:
            await self._submitters.park()
        try:
            id = self._journal.add(description, after)
            self._admit(id, job, after)
            await self._journal.sync()
        except (OSError, sqlite3.Error) as error:
            raise JobsupError(f"cannot write to {self._journal.path}: {error}") from None
        return id

    def require(self, id: int) -> None:
        if id not in self.open and not self._store.committed.earlier(str(id)):
            raise InputError(f"the queue has no job {id}")

    def cancel(self, id: str) -> bool:
        entry = self.open.get(int(id)) if id.isdecimal() and len(id) < 19 else None
        if entry is None or entry.ended:
            return False
        if entry.handle is None:
            self._held.withdraw(str(entry.id))
            self.end(entry, CANCELLED)
        else:
            entry.handle.cancel()
        return True

    async def feed(self) -> NoReturn:
        """Hand jobs to the supervisor as they become free to run."""
        while True:
            if not self._ready:
                await self._feeder.park()
            entry = self._ready.popleft()
            if not entry.ended:
                entry.handle = await self._client.submit(entry.job, entry, id=str(entry.id))
                if entry.ended:  # It was cancelled while we waited for room.
                    entry.handle.cancel()

    async def sync_starts(self) -> NoReturn:
        """So that a job that was running at a power cut is not run again."""
        while True:
            await self._started.wait()
            self._started = trio.Event()
            await self._journal.sync()

    def start(self, entry: Entry) -> Job:
        assert entry.started_at is not None
        entry.files = self._store.new_output()
        self._started.set()
        return self._journal.start(entry.id, entry.started_at)

    def end(self, entry: Entry, result: Result, slot: int | None = None) -> None:
        if entry.ended:
            return
        entry.ended = True
        ran = entry.started_at is not None
        record = record_of(
            str(entry.id),
            [*map(str, entry.job.argv)],
            result,
            attempts=int(ran),
            started_at=entry.started_at,
            slot=slot if ran else None,
            host=self._host if ran else None,
        )
        self._store.add(record, entry.files, then=self._settle)

    def _settle(self, record: Record) -> None:
        entry = self.open.pop(int(record.id))
        log.info("%s", record.verdict, extra={"job": record.id})
        entry.stored.set()
        # After a stop the journal is closed, and `recover` does the rest.
        if not self.stopping:
            self._journal.remove(entry.id)
            self._submitters.unpark_all()
            for dependant in self._held.ended(record.id, record.verdict):
                if record.verdict is Verdict.OK:
                    self._release(dependant)
                else:
                    self.end(dependant, skipped_after(record.id, record.verdict))

    def _admit(self, id: int, job: Job, after: list[int]) -> None:
        entry = self.open[id] = Entry(self, id, job)
        for other in after:
            earlier = self._store.committed.earlier(str(other))
            if earlier and earlier[0] is not Verdict.OK:
                self.end(entry, skipped_after(str(other), earlier[0]))
                return
        if awaited := [str(other) for other in after if other in self.open]:
            self._held.hold(str(id), entry, awaited)
        else:
            self._release(entry)

    def _release(self, entry: Entry) -> None:
        self._ready.append(entry)
        self._feeder.unpark()
