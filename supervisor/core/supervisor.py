"""The library's entry point, and the two classes that it hands out."""

from collections.abc import AsyncIterator, Generator
from contextlib import asynccontextmanager
from typing import Any, final

from ..job import Job, Result
from .accepted import AcceptedJob
from .api import DEFAULT_QUEUE_SIZE, Core, Statistics, open_core


@final
class JobHandle:
    """Await it for the job's result, or cancel it."""

    __slots__ = ("_accepted",)

    def __init__(self, accepted: AcceptedJob) -> None:
        self._accepted = accepted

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
        return self._accepted.result

    async def wait(self) -> Result:
        """The result, once no process of the job is left. Cancelling this leaves the job alone."""
        return await self._accepted.wait()

    def cancel(self) -> None:
        """Drop the job from the queue, or kill its tree. Harmless once it has ended."""
        self._accepted.cancel()


@final
class Supervisor:
    """Runs jobs from one bounded queue. Get one from `open_supervisor`."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._client = core.client("job")

    @property
    def parallel(self) -> int:
        """How many jobs may run at once. Lowering it kills nothing."""
        return self._core.parallel

    @parallel.setter
    def parallel(self, parallel: int) -> None:
        self._core.parallel = parallel

    @property
    def paused(self) -> bool:
        """While true, running jobs go on and no other starts."""
        return self._core.paused

    @paused.setter
    def paused(self, paused: bool) -> None:
        self._core.paused = paused

    async def run(self, job: Job) -> Result:
        """Run a job to its end. Cancelling the caller kills the job."""
        return await self._client.run(job)

    async def submit(self, job: Job) -> JobHandle:
        """Queue a job, waiting while the queue is full."""
        return JobHandle(await self._client.submit(job))

    def statistics(self) -> Statistics:
        return self._core.statistics()


def core_of(supervisor: Supervisor) -> Core:
    return supervisor._core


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
    async with open_core(parallel, queue_size, memory_budget) as core:
        yield Supervisor(core)
