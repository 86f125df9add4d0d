"""One accepted job: a small record while it waits, a cancel scope while it runs."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import trio

from ..job import Job, Result, Verdict
from ..process.backend import Backend, ChainedTree, Setup, StartError, Tree, Usage
from .fair_queue import Entry
from .follower import Follower

if TYPE_CHECKING:
    from .client import Client
    from .runway import Runway

log = logging.getLogger("jobsup.core")

CANCELLED = Result(Verdict.CANCELLED)


class JobHandle(Entry):
    """Await it for the job's result, or cancel it."""

    __slots__ = (
        "_changed",
        "_client",
        "_fault",
        "_follower",
        "_scope",
        "_setup",
        "_tree",
        "began",
        "id",
        "job",
        "result",
        "runway",
    )

    def __init__(self, client: Client, id: str, job: Job, follower: Follower, setup: Setup) -> None:
        Entry.__init__(self, client.lane, 0 if setup.launcher else job.limits.memory or 0)
        self.id = id
        self.job = job
        self.result: Result | None = None
        """None until the job has ended."""
        self.began: float | None = None
        """When it left the queue, by `time.monotonic`."""
        self.runway: Runway | None = None
        self._client = client
        self._follower = follower
        self._setup = setup
        self._scope: trio.CancelScope | None = None
        self._tree: Tree | None = None
        self._fault: str | None = None
        self._changed: trio.Event | None = None

    def __repr__(self) -> str:
        state = "queued" if self.began is None else "running"
        return f"<JobHandle {self.id} {self.result.verdict if self.result else state}>"

    def __await__(self) -> Generator[Any, None, Result]:
        return self.wait().__await__()

    async def wait(self) -> Result:
        """The result, once no process of the job is left. Cancelling this leaves the job alone."""
        if self.result is not None:
            await trio.lowlevel.checkpoint()
        while self.result is None:
            await self._next_change()
        return self.result

    @trio.lowlevel.enable_ki_protection
    def cancel(self) -> None:
        """Drop the job from the queue, or kill its tree. Harmless once it has ended."""
        if self.runway is not None:
            self.runway.recall()
        if self.queued is not None:
            self._client.scheduler.withdraw(self)
            self.conclude(CANCELLED)
            self._client.scheduler.dispatch()
        elif self.result is None:
            scope = self._scope = self._scope or trio.CancelScope()
            # A deadline that has already passed is the earlier cause.
            if not scope.cancel_called:
                scope.deadline = math.inf
            scope.cancel()

    # What follows is for the core and the front-ends, and is not part of the library.

    async def stop(self) -> Result:
        """Cancel the job and wait for its result, even from a cancelled task."""
        self.cancel()
        while self.result is None:
            with trio.CancelScope(shield=True):
                await self._next_change()
        return self.result

    def age(self) -> float:
        return 0 if self.began is None else time.monotonic() - self.began

    def usage(self) -> Usage:
        """What the tree has used: measured now if it runs, from the result if it has ended."""
        if self.result is not None:
            return Usage(self.result.cpu_seconds, 0, self.result.peak_memory_bytes)
        return self._tree.usage() if self._tree else Usage()

    async def wait_started(self) -> None:
        while self._tree is None and self.result is None:
            await self._next_change()

    def is_cancelled(self) -> bool:
        return self._scope is not None and self._scope.cancel_called

    def offer_to(self, tree: ChainedTree) -> bool:
        return self._setup.may_send_ahead and tree.offer(self.job, self._setup)

    def leave_queue(self) -> None:
        self.began = time.monotonic()

    async def execute(self, backend: Backend, runway: Runway, begun: bool) -> Result:
        """Run the job, after `leave_queue`. Cancellation is a verdict here, never an exception.

        With `begun`, the keeper has started it already, from the runway.
        """
        tree, elsewhere, cause = None, self._setup.launcher, Verdict.CANCELLED
        assert self.began is not None
        if begun:
            tree, lag = runway.take_over(self.job, self._relay)
            self._tree = tree
            self.began -= lag
        elif self.is_cancelled():
            return CANCELLED
        try:
            self.job = self._follower.starting(self)
        except Exception as error:
            self._fault = self._blame(error)
            if tree is None:
                return Result(Verdict.LOST, detail=self._fault)
            self.cancel()
        if tree is None or not runway.has_ended():
            scope = self._scope = self._scope or trio.CancelScope()
            try:
                with scope:
                    if tree is None:
                        tree = self._tree = await (elsewhere or backend).start(
                            self.job, self._setup, self._relay, confirm=self.slot is None
                        )
                        self._announce()
                    wall = self.job.limits.wall
                    if wall is not None and not (elsewhere or scope.cancel_called):
                        scope.deadline = trio.current_time() + wall
                    await runway.wait(self, tree)
            except StartError as error:
                return Result(Verdict.START_FAILED, detail=str(error))
            if scope.deadline != math.inf:
                cause = Verdict.WALL_LIMIT
        if tree is None:
            return CANCELLED
        result = await tree.finish(cause)
        return result if self._fault is None else Result(Verdict.LOST, detail=self._fault)

    def conclude(self, result: Result) -> None:
        self._scope = self._tree = None
        self._client.forget(self)
        self.result = result
        try:
            self.result = self._follower.finished(self, result)
        except Exception as error:
            self._blame(error)
        if log.isEnabledFor(logging.DEBUG):
            log.debug("%s", result.verdict, extra={"job": self.id})
        self._announce()

    def _relay(self, stream: int, data: bytes) -> None:
        if self._fault is None:
            try:
                self._follower.output(stream, data)
            except Exception as error:
                self._fault = self._blame(error)
                self.cancel()

    def _blame(self, error: Exception) -> str:
        detail = f"its front-end failed: {error}"
        log.error("%s", detail, exc_info=not isinstance(error, OSError), extra={"job": self.id})
        return detail

    async def _next_change(self) -> None:
        if self._changed is None:
            self._changed = trio.Event()
        await self._changed.wait()

    def _announce(self) -> None:
        if self._changed is not None:
            self._changed.set()
            self._changed = None
