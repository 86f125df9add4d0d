"""A front-end's way into the queue: one client per connection, batch or daemon."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager

import trio

from ..job import Job, Result
from ..process.backend import PLAIN, Setup
from .fair_queue import Lane
from .follower import Capture, Follower
from .handle import JobHandle
from .scheduler import Scheduler
from .slot import Slot

# A checkpoint costs as much as the rest of a submission, so not every one has it.
_SUBMISSIONS_PER_TURN = 32


class Client:
    """Shares slots fairly with the others. Leaving its `async with` block stops all its jobs.

    In the methods below, `follower` defaults to one that puts the output in the result, and
    `id`, which logs and the control commands show, to the front-end's name and a number.
    """

    def __init__(self, scheduler: Scheduler, lane: Lane, numbers: Iterator[int]) -> None:
        self.scheduler = scheduler
        self.lane = lane
        self._numbers = numbers
        self._jobs: dict[JobHandle, None] = {}
        self._submissions = 0

    @trio.lowlevel.enable_ki_protection
    async def submit(
        self,
        job: Job,
        follower: Follower | None = None,
        *,
        setup: Setup = PLAIN,
        id: str | None = None,
    ) -> JobHandle:
        """Queue a job, waiting while the queue is full. If cancelled, it has queued nothing."""
        scheduler = self.scheduler
        self._submissions += 1
        if self._submissions % _SUBMISSIONS_PER_TURN:
            await trio.lowlevel.checkpoint_if_cancelled()
        else:
            await trio.lowlevel.checkpoint()
        # A client with nothing queued may add one, so that another's backlog cannot lock it out.
        while (
            scheduler.queued >= scheduler.capacity and self.lane.length
        ) and not scheduler.closed:
            await scheduler.submitters.park()
        handle = self._accept(job, follower, setup, id)
        scheduler.enqueue(handle, job.priority)
        return handle

    async def run(
        self,
        job: Job,
        follower: Follower | None = None,
        *,
        setup: Setup = PLAIN,
        id: str | None = None,
    ) -> Result:
        """Queue a job and wait for its result. Cancelling this kills the job first."""
        handle = await self.submit(job, follower, setup=setup, id=id)
        try:
            return await handle.wait()
        finally:
            await handle.stop()

    @asynccontextmanager
    async def open_process(
        self,
        job: Job,
        follower: Follower | None = None,
        *,
        setup: Setup = PLAIN,
        id: str | None = None,
    ) -> AsyncIterator[JobHandle]:
        """Start a job at once, without a slot, to be talked to over `setup.fds`.

        On entry it has its descriptors, or has a `start-failed` result. On exit it is dead.
        """
        handle = self._accept(job, follower, setup, id)
        self.scheduler.start_without_slot(handle)
        try:
            await handle.wait_started()
            yield handle
        finally:
            await handle.stop()

    def slot(self) -> Slot:
        return Slot(self)

    def cancel_all(self) -> None:
        # Newest first, so that a job leaving the queue does not let a later one start.
        for handle in reversed(list(self._jobs)):
            handle.cancel()

    async def aclose(self) -> None:
        """Cancel this client's jobs and wait for their results, even from a cancelled task."""
        self.cancel_all()
        while self._jobs:
            await next(iter(self._jobs)).stop()

    async def __aenter__(self) -> Client:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    def forget(self, handle: JobHandle) -> None:
        del self._jobs[handle], self.scheduler.jobs[handle]
        self.scheduler.finished += 1

    def _accept(
        self, job: Job, follower: Follower | None, setup: Setup, id: str | None
    ) -> JobHandle:
        if self.scheduler.closed:
            raise trio.ClosedResourceError("the supervisor has been closed")
        if id is None:
            id = f"{self.lane.group.name}-{next(self._numbers)}"
        handle = JobHandle(self, id, job, follower or Capture(), setup)
        self._jobs[handle] = self.scheduler.jobs[handle] = None
        return handle
