"""Running the jobs of one slot, each from its start to its result."""

import math

import trio

from ..job import CANCELLED, Result, Verdict
from ..process.interface import Launcher, StartError, Tree
from .accepted import AcceptedJob, Running, Starting


class Runner:
    def __init__(self, backend: Launcher) -> None:
        self._backend = backend

    async def run(self, accepted: AcceptedJob) -> Result:
        """Cancellation is a verdict here, never an exception."""
        self._accepted = accepted
        self._fault: str | None = None
        result = await self._run(accepted)
        if self._fault is not None:
            result = Result(Verdict.LOST, detail=self._fault)
        if not result.wall_seconds:
            # It never started, so it may not have let any other task run.
            await trio.lowlevel.checkpoint()
        return result

    async def _run(self, accepted: AcceptedJob) -> Result:
        if accepted.interrupted:
            return CANCELLED
        self._tell_starting(accepted)
        return await self._supervise(accepted)

    async def _supervise(self, accepted: AcceptedJob) -> Result:
        assert isinstance(accepted.state, Starting)
        job, setup, scope = accepted.job, accepted.setup, accepted.state.scope
        try:
            with scope:
                if not (isinstance(accepted.state, Running) or accepted.interrupted):
                    start = (setup.launcher or self._backend).start
                    tree = await start(job, setup, self._relay, confirm=accepted.slot is None)
                    accepted.run_as(tree)
                if job.limits.wall is not None and not (setup.launcher or scope.cancel_called):
                    scope.deadline = trio.current_time() + job.limits.wall
                if isinstance(accepted.state, Running):
                    await self._wait(accepted, accepted.state.tree)
        except StartError as error:
            return Result(Verdict.START_FAILED, detail=str(error))
        if not isinstance(accepted.state, Running):
            return CANCELLED
        cause = Verdict.CANCELLED if scope.deadline == math.inf else Verdict.WALL_LIMIT
        return await accepted.state.tree.finish(cause)

    async def _wait(self, accepted: AcceptedJob, tree: Tree) -> None:
        await tree.wait()

    def _tell_starting(self, accepted: AcceptedJob) -> None:
        try:
            accepted.job = accepted.observer.starting(accepted)
        except Exception as error:
            self._give_up(error)

    def _relay(self, stream: int, data: bytes) -> None:
        if self._fault is None:
            try:
                self._accepted.observer.output(stream, data)
            except Exception as error:
                self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self._fault = self._accepted.blame_observer(error)
        self._accepted.interrupt()
