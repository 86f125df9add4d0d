"""Giving out slots, and running the jobs that get one in the supervisor's nursery."""

from __future__ import annotations

from collections import deque

import trio

from ..process.backend import Backend
from .fair_queue import Entry, FairQueue
from .handle import JobHandle
from .runway import Runway
from .slot import Slot


class Scheduler:
    def __init__(
        self, nursery: trio.Nursery, backend: Backend, capacity: int, memory_budget: int
    ) -> None:
        self.queue = FairQueue(memory_budget)
        self.capacity = capacity
        self.parallel = 1
        self.paused = False
        self.closed = False
        self.finished = 0
        self.jobs: dict[JobHandle, None] = {}
        """Every accepted job that has no result yet, oldest first."""
        self.running: dict[JobHandle, None] = {}
        self.runways: set[Runway] = set()
        """Those that hold jobs, `sent_ahead` in all."""
        self.sent_ahead = 0
        self.submitters = trio.lowlevel.ParkingLot()
        self._unclaimed: deque[JobHandle] = deque()
        self._nursery = nursery
        self._backend = backend

    @property
    def queued(self) -> int:
        return self.queue.length + self.sent_ahead

    def pause(self, paused: bool) -> None:
        self.paused = paused
        self._recall()
        self.dispatch()

    def resize(self, parallel: int) -> None:
        self._recall()
        self.parallel = parallel
        # Processes that hold no slot need keepers too.
        self._backend.spare = parallel + 2
        self.dispatch()

    def enqueue(self, entry: Entry, priority: int = 0) -> None:
        for runway in self.runways:
            last = runway.ahead[-1][0]
            if last.lane is not entry.lane or last.job.priority < priority:
                self._recall()
                break
        self.queue.add(entry, priority)
        self.dispatch()

    def withdraw(self, entry: Entry) -> None:
        """Take an entry out of the queue or off its slot. A `dispatch` must follow."""
        if entry.queued is not None:
            self.queue.withdraw(entry)
            self._wake_submitters(entry)
        self.queue.vacate(entry)

    def occupy_if_free(self, entry: Entry) -> bool:
        free = self._has_free_slot() and not self.queue.length
        if free:
            self.queue.occupy(entry)
        return free

    def dispatch(self) -> None:
        while (handle := self._next_job()) is not None:
            self._begin(handle)

    def start_without_slot(self, handle: JobHandle) -> None:
        self._mark_running(handle)
        self._begin(handle)

    @trio.lowlevel.enable_ki_protection
    def close(self) -> None:
        """Cancel every job, and accept no more."""
        self.closed = True
        self.submitters.unpark_all()
        for handle in list(self.jobs):
            handle.cancel()

    def _begin(self, handle: JobHandle) -> None:
        # Trio runs new tasks in any order, so each takes the oldest job rather than its own.
        self._unclaimed.append(handle)
        self._nursery.start_soon(self._work)

    def _recall(self) -> None:
        for runway in list(self.runways):
            runway.recall()

    def _has_free_slot(self) -> bool:
        return self.queue.held < self.parallel and not (self.paused or self.closed)

    def _wake_submitters(self, left: Entry) -> None:
        # Not at the first gap, so that a submitter adds many jobs per wake-up.
        if self.submitters and (
            not left.lane.length or self.queued <= self.capacity - self.capacity // 64 - 1
        ):
            self.submitters.unpark_all()

    def _next_job(self) -> JobHandle | None:
        """Give out free slots until one goes to a job, which the caller must then run."""
        while self._has_free_slot() and (entry := self.queue.take()) is not None:
            self._wake_submitters(entry)
            if isinstance(entry, JobHandle):
                self._mark_running(entry)
                return entry
            assert isinstance(entry, Slot)
            entry.grant()
        return None

    def _mark_running(self, handle: JobHandle) -> None:
        self.running[handle] = None
        handle.leave_queue()

    # A KeyboardInterrupt here would leave a job without its result. It goes to the main task.
    @trio.lowlevel.enable_ki_protection
    async def _work(self) -> None:
        """Run one job after another: a new task for each would cost a turn of the event loop."""
        handle: JobHandle | None = self._unclaimed.popleft()
        runway, begun = Runway(self), False
        # Jobs end through `close`, which gives each its result first.
        with trio.CancelScope(shield=True):
            while handle is not None:
                result = await handle.execute(self._backend, runway, begun)
                runway.settle(result)
                del self.running[handle]
                # The follower goes first, since it may cancel what would start next.
                handle.conclude(result)
                successor = runway.successor()
                begun = successor is not None
                if successor is not None:
                    self.queue.hand_over(handle, successor)
                    self._wake_submitters(successor)
                    self._mark_running(handle := successor)
                    self.dispatch()
                    continue
                self.queue.vacate(handle)
                if not result.wall_seconds:
                    # It never started, so it may not have let any other task run.
                    await trio.lowlevel.checkpoint()
                handle = self._next_job()
                self.dispatch()
