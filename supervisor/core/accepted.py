"""One accepted job: its state, and the observer through which its front-end hears of it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import trio

from ..job import STDERR, STDOUT, Job, Result
from ..process.interface import Setup, Tree, Usage
from .fair_queue import ClientQueue, SlotRequest
from .resources import ONE_SLOT, Need

log = logging.getLogger("jobsup.core")


class Observer:
    """Callbacks for one job, all on the Trio thread. The defaults do nothing.

    One that raises costs its own job, with verdict `lost`, and nothing else.
    """

    __slots__ = ()

    can_be_sent_ahead = False
    """Whether `starting` returns the job unchanged, and so may be called after the job's start."""
    warns_of_leftovers = True

    def starting(self, accepted: AcceptedJob) -> Job:
        """The job has left the queue, and holds `accepted.slot`. Return the job to run.

        It may raise Shortage, and is then called again later.
        """
        return accepted.job

    def started_late(self) -> None:
        """The host was short, and the job has only now got its first process."""

    def output(self, stream: int, data: bytes) -> None:
        """A chunk of STDOUT or STDERR."""

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        """Called exactly once, started or not, with no process left. Return the result to keep."""
        return result


class Capture(Observer):
    """Puts the job's output into its result."""

    __slots__ = ("_chunks",)

    can_be_sent_ahead = True

    def __init__(self) -> None:
        self._chunks: dict[int, bytearray] = {}

    def output(self, stream: int, data: bytes) -> None:
        self._chunks.setdefault(stream, bytearray()).extend(data)

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        if not self._chunks:
            return result
        stdout, stderr = (bytes(self._chunks.pop(stream, b"")) for stream in (STDOUT, STDERR))
        return replace(result, stdout=stdout, stderr=stderr)


class Queued:
    """It waits for a slot."""


@dataclass(slots=True)
class Starting:
    """It has left the queue, and has no process yet."""

    began: float
    """By `time.monotonic`."""
    slot: int | None
    """None for a job from `Client.open_process`."""
    scope: trio.CancelScope


@dataclass(slots=True)
class Running(Starting):
    tree: Tree


@dataclass(slots=True)
class Ended:
    result: Result


_QUEUED = Queued()


class AcceptedJob(SlotRequest):
    """Await it for the job's result, or cancel it."""

    __slots__ = ("_cancel", "_changed", "id", "interrupted", "job", "observer", "setup", "state")

    def __init__(
        self,
        client: ClientQueue,
        id: str,
        job: Job,
        observer: Observer,
        setup: Setup,
        cancel: Callable[[AcceptedJob], None],
    ) -> None:
        need = ONE_SLOT
        if setup.launcher:
            need = Need(job.cores)  # The other machine gives out the rest.
        elif job.cores > 1 or job.limits.memory or job.needs:
            need = Need.of(job.cores, job.limits.memory or 0, job.needs)
        SlotRequest.__init__(self, client, need, job.priority)
        self.id = id
        self.job = job
        self.observer = observer
        self.setup = setup
        self.state: Queued | Starting | Running | Ended = _QUEUED
        self.interrupted = False
        self._cancel = cancel
        self._changed: trio.Event | None = None

    def __await__(self) -> Generator[Any, None, Result]:
        return self.wait().__await__()

    @property
    def result(self) -> Result | None:
        return self.state.result if isinstance(self.state, Ended) else None

    @property
    def slot(self) -> int | None:
        return self.state.slot if isinstance(self.state, Starting) else None

    def age(self) -> float:
        return time.monotonic() - self.state.began if isinstance(self.state, Starting) else 0

    async def usage(self) -> Usage:
        """What the tree has used: measured now if it runs, from the result if it has ended."""
        match self.state:
            case Running(tree=tree):
                return await tree.usage()
            case Ended(result):
                return Usage(result.cpu_seconds, 0, result.peak_memory_bytes)
        return Usage()

    def allow_cpu(self, seconds: float | None) -> None:
        if isinstance(self.state, Running):
            self.state.tree.allow_cpu(seconds)

    async def wait(self) -> Result:
        """The result, once no process of the job is left. Cancelling this leaves the job alone."""
        if isinstance(self.state, Ended):
            await trio.lowlevel.checkpoint()
        while not isinstance(self.state, Ended):
            await self._next_change()
        return self.state.result

    async def wait_started(self) -> None:
        while not isinstance(self.state, Running | Ended):
            await self._next_change()

    def cancel(self) -> None:
        """Drop the job from the queue, or kill its tree. Harmless once it has ended."""
        self._cancel(self)

    async def stop(self) -> Result:
        """Cancel the job and wait for its result, even from a cancelled task."""
        self.cancel()
        while not isinstance(self.state, Ended):
            with trio.CancelScope(shield=True):
                await self._next_change()
        return self.state.result

    # The scheduler and the runners move it from state to state with these.

    def leave_queue(self, slot: int | None) -> None:
        self.state = Starting(time.monotonic(), slot, trio.CancelScope())
        if self.interrupted:
            self.interrupt()

    def run_as(self, tree: Tree) -> None:
        assert isinstance(self.state, Starting)
        self.state = Running(self.state.began, self.state.slot, self.state.scope, tree)
        self._announce()

    def interrupt(self) -> None:
        self.interrupted = True
        if isinstance(self.state, Starting):
            self.state.scope.cancel()

    def end(self, result: Result) -> None:
        state = self.state = Ended(result)
        if result.leftovers and self.observer.warns_of_leftovers:
            log.warning(
                "killed %d leftover process%s, which outlasted the job's first (--linger %gs)",
                *(result.leftovers, "es" * (result.leftovers > 1), self.job.limits.linger),
                extra={"job": self.id},
            )
        try:
            state.result = self.observer.finished(self, result)
        except Exception as error:
            self.blame_observer(error)
        if log.isEnabledFor(logging.DEBUG):
            log.debug("%s", result.verdict, extra={"job": self.id})
        self._announce()

    def blame_observer(self, error: Exception) -> str:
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
