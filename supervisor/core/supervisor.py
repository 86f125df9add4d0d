"""The library's entry point: `open_supervisor` and the Supervisor that it yields."""

from __future__ import annotations

import itertools
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

import trio

from ..errors import InputError, sole_error
from ..job import Job, Result
from ..process.backend import Setup, open_backend
from ..process.host import usable_cores, usable_memory
from .client import Client
from .fair_queue import Group, Lane
from .handle import JobHandle
from .scheduler import Scheduler

DEFAULT_QUEUE_SIZE = 100_000
_SETUP = Setup(may_send_ahead=True)


@dataclass(frozen=True, slots=True)
class Statistics:
    parallel: int
    running: int
    """Slots in use."""
    queued: int
    finished: int
    paused: bool


def _positive(name: str, value: int) -> int:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of 1 or more")
    return value


class Supervisor:
    """Runs jobs from one bounded queue. Get one from `open_supervisor`."""

    def __init__(self, scheduler: Scheduler) -> None:
        # These four are for front-ends, and are not part of the library.
        self.scheduler = scheduler
        self.commands: dict[str, Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]] = {}
        """Further requests that the control socket takes."""
        self.cancel_hooks: list[Callable[[str], bool]] = []
        """Told the id in `jobsup cancel`. True means that the front-end has such a job."""
        self.parallel_is_chosen = False
        """Whether someone has set it, as opposed to a default."""
        self._groups: dict[str, Group] = {}
        self._numbers = itertools.count(1)
        self._library = self.client("job")

    @property
    def parallel(self) -> int:
        """How many jobs may run at once. Lowering it kills nothing."""
        return self.scheduler.parallel

    @parallel.setter
    def parallel(self, parallel: int) -> None:
        self.scheduler.resize(_positive("parallel", parallel))
        self.parallel_is_chosen = True

    @property
    def paused(self) -> bool:
        """While true, running jobs go on and no other starts."""
        return self.scheduler.paused

    @paused.setter
    def paused(self, paused: bool) -> None:
        self.scheduler.pause(paused)

    async def run(self, job: Job) -> Result:
        """Run a job to its end. Cancelling the caller kills the job."""
        return await self._library.run(job, setup=_SETUP)

    async def submit(self, job: Job) -> JobHandle:
        """Queue a job, waiting while the queue is full."""
        return await self._library.submit(job, setup=_SETUP)

    def statistics(self) -> Statistics:
        scheduler = self.scheduler
        return Statistics(
            self.parallel, scheduler.queue.held, scheduler.queued, scheduler.finished, self.paused
        )

    def client(self, frontend: str) -> Client:
        """A new client of the named front-end. Not part of the library."""
        if frontend not in self._groups:
            self._groups[frontend] = Group(frontend)
        return Client(self.scheduler, Lane(self._groups[frontend]), self._numbers)


@asynccontextmanager
async def open_supervisor(
    parallel: int | None = None,
    *,
    queue_size: int = DEFAULT_QUEUE_SIZE,
    memory_budget: int | None = None,
) -> AsyncIterator[Supervisor]:
    """Leaving the block cancels unfinished jobs, and waits until no process is left.

    `parallel` defaults to the usable cores. Jobs whose memory limits together exceed
    `memory_budget`, by default the machine's memory, are not run together.
    """
    if parallel is not None:
        _positive("parallel", parallel)
    budget = _positive("memory_budget", usable_memory() if memory_budget is None else memory_budget)
    _positive("queue_size", queue_size)
    raised: BaseException | None = None
    try:
        async with open_backend() as backend, trio.open_nursery() as nursery:
            scheduler = Scheduler(nursery, backend, queue_size, budget)
            scheduler.resize(parallel or usable_cores())
            supervisor = Supervisor(scheduler)
            supervisor.parallel_is_chosen = parallel is not None
            try:
                yield supervisor
            except BaseException as error:
                raised = error
                raise
            finally:
                scheduler.close()
    except BaseExceptionGroup as group:
        # Our nurseries are no business of the caller's: give back the block's own exception.
        if raised is None or sole_error(group) is not sole_error(raised):
            raise
    else:
        return
    raise raised
