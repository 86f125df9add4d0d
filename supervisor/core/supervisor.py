"""The library's entry points, and the two classes that they hand out."""

from __future__ import annotations

from collections.abc import AsyncIterator, Callable, Generator, Iterable, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar, TypeVarTuple, final

import trio

from ..errors import InputError
from ..job import Job, Result
from ..process.backend import open_backend
from ..process.interface import Accounting
from .accepted import AcceptedJob
from .api import DEFAULT_QUEUE_SIZE, Core, Statistics, open_core
from .resources import Pools

if TYPE_CHECKING:  # A program under Trio does not pay for loading asyncio.
    from .for_asyncio import AsyncioClient

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class TrioClient:
    """What AsyncioClient does through a thread, done directly."""

    def __init__(self, core: Core) -> None:
        client = core.client("job")
        self.submit, self.run = client.submit, client.run

    def call(self, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        return function(*arguments)

    async def wait(self, accepted: AcceptedJob) -> Result:
        return await accepted.wait()


@final
class JobHandle:
    """Await it for the job's result, or cancel it."""

    __slots__ = ("_accepted", "_client")

    def __init__(self, accepted: AcceptedJob, client: TrioClient | AsyncioClient) -> None:
        self._accepted = accepted
        self._client = client

    def __repr__(self) -> str:
        state = type(self._accepted.state).__name__.lower()
        return f"<JobHandle {self.id} {self.result.verdict if self.result else state}>"

    def __await__(self) -> Generator[Any, None, Result]:
        return self.wait().__await__()

    @property
    def id(self) -> str:
        return self._accepted.id

    @property
    def job(self) -> Job:
        return self._accepted.job

    @property
    def result(self) -> Result | None:
        """None until the job has ended."""
        return self._client.call(lambda: self._accepted.result)

    async def wait(self) -> Result:
        """The result, once no process of the job is left. Cancelling this leaves the job alone."""
        return await self._client.wait(self._accepted)

    def cancel(self) -> None:
        """Drop the job from the queue, or kill its tree. Harmless once it has ended."""
        self._client.call(self._accepted.cancel)


@final
class Supervisor:
    """Runs jobs from one bounded queue. Get one from `open_supervisor`."""

    def __init__(self, core: Core, client: AsyncioClient | None = None) -> None:
        self._core = core
        self._client = client or TrioClient(core)

    @property
    def parallel(self) -> int:
        """How many jobs may run at once. Lowering it kills nothing."""
        return self._core.parallel

    @parallel.setter
    def parallel(self, parallel: int) -> None:
        self._client.call(setattr, self._core, "parallel", parallel)

    @property
    def paused(self) -> bool:
        """While true, running jobs go on and no other starts."""
        return self._core.paused

    @paused.setter
    def paused(self, paused: bool) -> None:
        self._client.call(setattr, self._core, "paused", paused)

    async def run(self, job: Job) -> Result:
        """Run a job to its end. Cancelling the caller kills the job."""
        return await self._client.run(job)

    async def submit(self, job: Job) -> JobHandle:
        """Queue a job, waiting while the queue is full."""
        return JobHandle(await self._client.submit(job), self._client)

    def statistics(self) -> Statistics:
        return self._client.call(self._core.statistics)


def core_of(supervisor: Supervisor) -> Core:
    if not isinstance(supervisor._client, TrioClient):
        raise InputError("this supervisor was opened under asyncio; open one under Trio")
    return supervisor._core


@asynccontextmanager
async def open_supervisor(
    parallel: int | None = None,
    *,
    queue_size: int = DEFAULT_QUEUE_SIZE,
    memory_budget: int | None = None,
    accounting: str = "sample",
    resources: Mapping[str, float] | None = None,
    gpus: Iterable[int | str] | None = None,
) -> AsyncIterator[Supervisor]:
    """For Trio or asyncio. Leaving the block cancels unfinished jobs, and waits for their end.

    `parallel` defaults to the usable cores. Jobs whose memory limits together exceed
    `memory_budget`, by default the machine's memory, are not run together. With `accounting`
    of "auto" or "cgroup", this process may be moved to a cgroup below its own during the block.
    `resources` and `gpus` are the pools for `Job.needs`; GPUs are found if none are given.
    """
    if accounting not in list(Accounting):
        raise InputError(f"accounting is {accounting!r}; give one of {', '.join(Accounting)}")
    backend = partial(open_backend, Accounting(accounting))
    opening = open_core(parallel, queue_size, memory_budget, backend, Pools.of(resources, gpus))
    if trio.lowlevel.in_trio_task():
        async with opening as core:
            yield Supervisor(core)
    else:
        from .for_asyncio import open_client

        async with open_client(opening) as client:
            yield Supervisor(client.core, client)


def run(job: Job) -> Result:
    """Run one job, and block until no process of it is left. Ctrl-C kills it."""
    from .thread import CoreThread, blocking_result

    if not isinstance(job, Job):
        raise InputError(f"{job!r:.60} is not a job; give Job([program, argument, ...])")
    # A thread, since a notebook already runs an event loop in this one.
    thread = CoreThread(open_core(1))
    try:
        client = thread.call(blocking_result(thread.opened).client, "job")
        accepted = thread.call(client.submit_now, job)
        blocking_result(thread.start(accepted.wait))
    finally:
        thread.close()
        blocking_result(thread.closed)
    assert accepted.result is not None
    return accepted.result
