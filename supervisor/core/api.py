"""What front-ends see of the supervisor: the Core that they share, and a Client each."""

from __future__ import annotations

import itertools
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator
from contextlib import AbstractAsyncContextManager, AbstractContextManager, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import trio

from ..errors import InputError, sole_error
from ..job import Job, Result
from ..process.backend import open_backend
from ..process.host import usable_cores, usable_memory
from ..process.interface import PLAIN, Backend, Setup
from .accepted import AcceptedJob, Capture, Observer, Running
from .ahead import AheadQueue, AheadRunner
from .fair_queue import ClientQueue, FrontendQueue
from .resources import NO_POOLS, Pools, Resources
from .scheduler import Scheduler
from .scheduler import Slot as Slot
from .shortage import ShortageLine

DEFAULT_QUEUE_SIZE = 100_000
# A checkpoint costs as much as the rest of a submission, so not every one has it.
_SUBMISSIONS_PER_TURN = 32


@dataclass(frozen=True, slots=True)
class Statistics:
    parallel: int
    running: int
    """Slots in use."""
    queued: int
    finished: int
    paused: bool


class Client:
    """One connection, batch or daemon. Leaving its `async with` block stops all its jobs.

    In the methods below, `observer` defaults to one that puts the output in the result, and
    `id`, which logs and the control commands show, to the front-end's name and a number.
    """

    def __init__(self, scheduler: Scheduler, queue: ClientQueue, numbers: Iterator[int]) -> None:
        self._scheduler = scheduler
        self._queue = queue
        self._numbers = numbers
        self._cancel = scheduler.cancel
        self._submissions = 0

    @property
    def jobs(self) -> Collection[AcceptedJob]:
        """Those without a result, oldest first."""
        return self._scheduler.jobs.get(self._queue, ())

    @trio.lowlevel.enable_ki_protection
    def submit_now(
        self,
        job: Job,
        observer: Observer | None = None,
        *,
        setup: Setup = PLAIN,
        id: str | None = None,
        needs_slot: bool = True,
    ) -> AcceptedJob:
        """Queue a job however full the queue is. For a caller that bounds its own jobs.

        Raises InputError if what it needs could never be given.
        """
        if id is None:
            id = f"{self._queue.frontend.name}-{next(self._numbers)}"
        accepted = AcceptedJob(self._queue, id, job, observer or Capture(), setup, self._cancel)
        self._scheduler.accept(accepted, needs_slot=needs_slot)
        return accepted

    @trio.lowlevel.enable_ki_protection
    async def submit(
        self,
        job: Job,
        observer: Observer | None = None,
        *,
        setup: Setup = PLAIN,
        id: str | None = None,
    ) -> AcceptedJob:
        """Queue a job, waiting while the queue is full. If cancelled, it has queued nothing."""
        self._submissions += 1
        if self._submissions % _SUBMISSIONS_PER_TURN:
            await trio.lowlevel.checkpoint_if_cancelled()
        else:
            await trio.lowlevel.checkpoint()
        await self._scheduler.wait_for_room(self._queue)
        return self.submit_now(job, observer, setup=setup, id=id)

    async def wait_for_room(self) -> None:
        """Wait as `submit` does, for a caller that then uses `submit_now`."""
        await self._scheduler.wait_for_room(self._queue)

    async def run(
        self, job: Job, observer: Observer | None = None, *, setup: Setup = PLAIN
    ) -> Result:
        """Queue a job and wait for its result. Cancelling this kills the job first."""
        accepted = await self.submit(job, observer, setup=setup)
        try:
            return await accepted.wait()
        finally:
            await accepted.stop()

    @asynccontextmanager
    async def open_process(
        self, job: Job, observer: Observer | None = None, *, setup: Setup = PLAIN
    ) -> AsyncIterator[AcceptedJob]:
        """Start a job at once, without a slot, to be talked to over `setup.fds`.

        On entry it has its descriptors, or has a result. On exit it is dead.
        """
        accepted = self.submit_now(job, observer, setup=setup, needs_slot=False)
        try:
            await accepted.wait_started()
            yield accepted
        finally:
            await accepted.stop()

    def slot(self) -> Slot:
        return Slot(self._scheduler, self._queue)

    def cancel_all(self) -> None:
        # Newest first, so that a job leaving the queue does not let a later one start.
        for accepted in reversed(list(self.jobs)):
            accepted.cancel()

    async def aclose(self) -> None:
        """Cancel this client's jobs and wait for their results, even from a cancelled task."""
        self.cancel_all()
        while self.jobs:
            await next(iter(self.jobs)).stop()

    async def __aenter__(self) -> Client:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


def _positive(name: str, value: int) -> int:
    if not isinstance(value, int) or value < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of 1 or more")
    return value


class Core:
    """One queue and its slots. Get one from `open_core`."""

    def __init__(self, scheduler: Scheduler, backend: Backend) -> None:
        self.commands: dict[str, Callable[[dict[str, Any]], Awaitable[dict[str, Any]]]] = {}
        """Further requests that the control socket takes."""
        self.long_commands: dict[str, Callable[..., Awaitable[dict[str, Any]]]] = {}
        """As `commands`, but each is also given a function that sends one part of its answer."""
        self.cancel_hooks: list[Callable[[str], bool]] = []
        """Told the id in `jobsup cancel`. True means that the front-end has such a job."""
        self.capacity = scheduler.capacity
        self.resources = scheduler.queue.resources
        self._scheduler = scheduler
        self._backend = backend
        self._frontends: dict[str, FrontendQueue] = {}
        self._numbers = itertools.count(1)
        self._chosen = 0
        self._paused = False
        self.set_default_parallel(usable_cores())

    @property
    def parallel(self) -> int:
        return self._chosen or self._default

    @parallel.setter
    def parallel(self, parallel: int) -> None:
        self._chosen = _positive("parallel", parallel)
        self._resize()

    @property
    def parallel_is_chosen(self) -> bool:
        return bool(self._chosen)

    def set_default_parallel(self, parallel: int) -> None:
        """It holds until someone sets `parallel`."""
        self._default = parallel
        self._resize()

    @property
    def paused(self) -> bool:
        return self._paused

    @paused.setter
    def paused(self, paused: bool) -> None:
        self._paused = paused
        self._resize()

    def client(self, frontend: str, *, own_slots: bool = False) -> Client:
        """A new client of the named front-end.

        One front-end may have `own_slots`, for all its clients, apart from the shared ones:
        `parallel` of them if someone chose that, and otherwise as many as it asks for.
        """
        queue = ClientQueue(self._frontends.setdefault(frontend, FrontendQueue(frontend)))
        if own_slots:
            self._scheduler.queue.with_own_slots = queue.frontend
        return Client(self._scheduler, queue, self._numbers)

    def jobs(self) -> Iterator[AcceptedJob]:
        """Those without a result. Each client's come oldest first."""
        return itertools.chain.from_iterable(self._scheduler.jobs.values())

    def waits_for(self, accepted: AcceptedJob) -> str:
        """What a queued job waits for: "resume", "slots", "memory", "gpu" or another pool."""
        return "resume" if self._paused else self._scheduler.queue.waits_for(accepted)

    def running(self) -> list[AcceptedJob]:
        return list(self._scheduler.running)

    def kill_now(self) -> None:
        """Cut short the grace of every job that has been cancelled."""
        for accepted in self._scheduler.running:
            if accepted.interrupted and isinstance(accepted.state, Running):
                accepted.state.tree.kill_now()

    def suspended(self) -> AbstractContextManager[None]:
        """This machine's jobs stand still during the block. Safe in a signal handler."""
        return self._backend.suspended()

    def statistics(self) -> Statistics:
        queue, finished = self._scheduler.queue, self._scheduler.finished
        held = self.resources.slots_used + (
            queue.with_own_slots.held if queue.with_own_slots else 0
        )
        return Statistics(self.parallel, held, queue.length, finished, self._paused)

    def _resize(self) -> None:
        # Processes that hold no slot need keepers too.
        self._backend.spare = self.parallel + 2
        self._scheduler.queue.own_slots = self._chosen or math.inf
        self._scheduler.resize(0 if self._paused else self.parallel)


@asynccontextmanager
async def open_core(
    parallel: int | None = None,
    queue_size: int = DEFAULT_QUEUE_SIZE,
    memory_budget: int | None = None,
    opening: Callable[[], AbstractAsyncContextManager[Backend]] = open_backend,
    pools: Pools = NO_POOLS,
) -> AsyncIterator[Core]:
    """As `open_supervisor`, with the back end that `opening` gives."""
    if parallel is not None:
        _positive("parallel", parallel)
    budget = _positive("memory_budget", usable_memory() if memory_budget is None else memory_budget)
    _positive("queue_size", queue_size)
    raised: BaseException | None = None
    try:
        async with opening() as backend, trio.open_nursery() as nursery:
            queue = AheadQueue(Resources(budget, pools))
            new_runner = partial(AheadRunner, backend, ShortageLine(), queue)
            scheduler = Scheduler(nursery, queue, new_runner, queue_size)
            queue.dispatch = scheduler.dispatch
            core = Core(scheduler, backend)
            if parallel is not None:
                core.parallel = parallel
            try:
                yield core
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
