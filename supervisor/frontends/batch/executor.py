"""The one place where a batch's jobs leave it to be run."""

from typing import Protocol

from ...core.supervisor import Supervisor
from ...job import Job
from ...process.backend import Setup
from .attempt import Attempt


class Executor(Protocol):
    """Calls each attempt's `starting`, `output` and `finished`, as the core does a Follower's."""

    @property
    def slots(self) -> int:
        """How many jobs can run at once now. The batch reads ahead in proportion."""

    async def submit(self, job: Job, follower: Attempt, *, setup: Setup, id: str) -> object:
        """Queue a job. If cancelled, it has queued nothing."""

    def cancel_all(self) -> None:
        """Start nothing more of what is queued, and kill what runs."""

    async def aclose(self) -> None:
        """Cancel all, and return once every job has finished, even in a cancelled task."""


class LocalExecutor:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._client = supervisor.client("batch")

    @property
    def slots(self) -> int:
        return self._supervisor.parallel

    async def submit(self, job: Job, follower: Attempt, *, setup: Setup, id: str) -> object:
        return await self._client.submit(job, follower, setup=setup, id=id)

    def cancel_all(self) -> None:
        self._client.cancel_all()

    async def aclose(self) -> None:
        await self._client.aclose()
