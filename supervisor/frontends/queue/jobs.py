"""The personal queue as a workflow: its jobs wait in the journal, and so outlive the server."""

import logging
import sqlite3
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import trio

from ...control.wire import Message
from ...core.api import Core
from ...errors import InputError, JobsupError
from ...job import Job, Result, Verdict
from ...process.interface import Shortage
from ...store.record import Place, Record, record_of
from ...store.writer import StoreWriter
from ...workflow.workflow import Attempt, Output, Workflow, WorkflowJob
from . import wire
from .journal import Journal

log = logging.getLogger("jobsup.queue")

_LOST = Result(Verdict.LOST, detail="the queue's server died while it ran")


class PersonalQueue(Workflow[WorkflowJob]):
    store: StoreWriter

    def __init__(self, core: Core, journal: Journal, store: StoreWriter) -> None:
        super().__init__(core, "queue", store)
        self.journal = journal
        self.unstored: dict[int, trio.Event] = {}
        """Each job whose result is not on the disk yet, and an event for when it is."""
        self._verdicts: dict[str, Verdict] = {}  # of those among them that have ended
        self._submitters = trio.lowlevel.ParkingLot()
        self._started = trio.Event()

    def recover(self) -> None:
        """Take up what an earlier server left in the journal."""
        done, waiting = [], []
        for id, job, after, started_at in self.journal.jobs():
            if self.store.committed.earlier(str(id)):
                done.append(id)
            elif started_at is None:
                waiting.append(self._admit(id, job, after))
            else:
                lost, place = self._admit(id, job, after), Place(started_at, None, self.host)
                self.end(lost, record_of(lost.id, lost.argv, _LOST, 1, place), None)
        for id in done:
            self.journal.remove(id)
        for each in sorted(waiting, key=lambda each: -each.job.priority):
            self.add(each)

    async def accept(self, description: Message, after: list[int]) -> int:
        """Return the job's id once it is on the disk."""
        job = wire.read_job(description)
        for other in after:
            self.require(other)
        while len(self.unstored) >= self.core.capacity:
            await self._submitters.park()
        try:
            id = self.journal.add(description, after)
            self.add(self._admit(id, job, after))
            await self.journal.sync()
        except (OSError, sqlite3.Error) as error:
            raise JobsupError(f"cannot write to {self.journal.path}: {error}") from None
        return id

    def require(self, id: int) -> None:
        if id not in self.unstored and not self.store.committed.earlier(str(id)):
            raise InputError(f"the queue has no job {id}")

    async def sync_starts(self) -> NoReturn:
        """So that a job that was running at a power cut is not run again."""
        while True:
            await self._started.wait()
            self._started = trio.Event()
            with suppress(OSError):  # Only a power cut would show it.
                await self.journal.sync()

    def verdict_of(self, id: str) -> Verdict | None:
        earlier = self.store.committed.earlier(id)
        return earlier[0] if earlier else self._verdicts.get(id)

    def starting(self, attempt: Attempt[WorkflowJob]) -> Job:
        assert attempt.place.started_at is not None
        self._started.set()
        try:
            return self.journal.start(int(attempt.of.id), attempt.place.started_at)
        except sqlite3.OperationalError as error:
            self.store.free_reserve()
            raise Shortage(f"cannot write to {self.journal.path}: {error}") from None

    def cannot_store(self, error: OSError) -> None:
        log.error("cannot keep a job's output in %s: %s", self.store.directory, error.strerror)

    def abandon(self, job: WorkflowJob) -> None:
        """It stays in the journal for the next server."""

    def release(self, id: str, verdict: Verdict) -> None:
        self._verdicts[id] = verdict
        super().release(id, verdict)

    def recorded(self, job: WorkflowJob, output: Output | None, record: Record) -> None:
        log.info("%s", record.verdict, extra={"job": job.id})
        del self._verdicts[job.id]
        self.unstored.pop(int(job.id)).set()
        # After a stop the journal is closed, and `recover` does the rest.
        if not self.stopped:
            with suppress(sqlite3.OperationalError):  # So it does after this.
                self.journal.remove(int(job.id))
            self._submitters.unpark_all()

    def _admit(self, id: int, job: Job, after: list[int]) -> WorkflowJob:
        self.unstored[id] = trio.Event()
        # The environment is most of a job's size, so it waits in the journal.
        admitted = WorkflowJob(str(id), [*map(str, job.argv)], replace(job, env=None))
        admitted.after = [*map(str, after)]
        return admitted
