"""Sending a slot's next jobs ahead to its keeper, which then starts each without asking.

For jobs of a millisecond, waking the supervisor between two of them costs as much as the job.
So while a slot's jobs are that short and one client has the queue to itself, the keeper gets a few
in advance and we collect their results in bunches. They still count as queued, and anything that
could change what runs next recalls them first.
"""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

import trio

from ..job import Job, Result
from ..process.backend import ChainedTree, OutputSink, Tree
from .handle import JobHandle

if TYPE_CHECKING:
    from .scheduler import Scheduler

_SHORT_SECONDS = 0.008
_SHORT_JOBS_FIRST = 4
_DEPTH = 64
# With a full runway. The keeper needs about twice as long to get through one.
_NAP_SECONDS = 0.02
# A job that outlasts this is not short after all, and must not hold up those behind it.
_PATIENCE_SECONDS = 0.02


class Runway:
    """One per busy slot."""

    def __init__(self, scheduler: Scheduler) -> None:
        self.ahead: deque[tuple[JobHandle, int]] = deque()
        """The jobs sent ahead, each with its place in the queue."""
        self._scheduler = scheduler
        self._tree: ChainedTree | None = None
        self._short_jobs = 0
        self._recalled = False

    def take_over(self, job: Job, sink: OutputSink) -> tuple[Tree, float]:
        """The tree of the job from `successor`, and the seconds since it began."""
        assert self._tree is not None
        lag = self._tree.lag()
        self._tree = self._tree.successor(job, sink)
        return self._tree, lag

    def has_ended(self) -> bool:
        """Whether the result of the job from `take_over` came in the same bunch."""
        return self._tree is not None and self._tree.catch_up(read=False)

    async def wait(self, handle: JobHandle, tree: Tree) -> None:
        """As `tree.wait`, after topping up the jobs behind it."""
        if self._short_jobs >= _SHORT_JOBS_FIRST and isinstance(tree, ChainedTree):
            self._tree = tree
            # The longer the run of short jobs, the more are risked on it.
            self._send(handle, tree, min(self._short_jobs, _DEPTH))
        if self.ahead:
            assert self._tree is not None
            patience = trio.current_time() + _PATIENCE_SECONDS
            while self.ahead and trio.current_time() < patience:
                await trio.sleep(_NAP_SECONDS * len(self.ahead) / _DEPTH)
                if self._tree.catch_up(read=True):
                    return
            self.recall()
            self._scheduler.dispatch()
        await tree.wait()

    def recall(self) -> None:
        """Put back in the queue every job that the keeper has not begun."""
        if self.ahead:
            assert self._tree is not None
            self._recalled = True
            self._give_back(self._tree.recall())

    def settle(self, result: Result) -> None:
        """A job has ended. Unless the keeper has gone on to the next, it has none of ours."""
        short = 0 < result.wall_seconds < _SHORT_SECONDS
        self._short_jobs = self._short_jobs + 1 if short else min(self._short_jobs, _DEPTH) // 2
        if self._tree is not None and not self._tree.has_successor:
            self._give_back(len(self.ahead))
            self._tree, self._recalled = None, False

    def successor(self) -> JobHandle | None:
        """After `settle`: the job that the keeper has gone on to."""
        return self._leave(self.ahead.popleft()[0]) if self.ahead else None

    def _send(self, current: JobHandle, tree: ChainedTree, depth: int) -> None:
        scheduler, queue = self._scheduler, self._scheduler.queue
        if (
            self._recalled
            or scheduler.paused
            or scheduler.closed
            or queue.held > scheduler.parallel
        ):
            return
        # Enough stay behind for every other slot to go on.
        while len(self.ahead) < depth and queue.length > scheduler.parallel:
            entry = queue.sole_head(current.lane)
            if not (
                isinstance(entry, JobHandle)
                and entry.memory == current.memory
                and entry.job.priority == current.job.priority
                and entry.offer_to(tree)
            ):
                break
            assert entry.queued is not None
            self.ahead.append((entry, entry.queued))
            queue.pop(entry)
            entry.runway = self
            scheduler.sent_ahead += 1
            scheduler.runways.add(self)
        tree.send_offers()

    def _give_back(self, count: int) -> None:
        returned = [self.ahead.pop() for _ in range(count)]
        for handle, place in returned:
            self._scheduler.queue.add(self._leave(handle), handle.job.priority, place)
        for handle, _ in returned:
            if handle.is_cancelled():
                # It was too late to recall, and then its keeper died before starting it.
                handle.cancel()

    def _leave(self, handle: JobHandle) -> JobHandle:
        handle.runway = None
        self._scheduler.sent_ahead -= 1
        if not self.ahead:
            self._scheduler.runways.discard(self)
        return handle
