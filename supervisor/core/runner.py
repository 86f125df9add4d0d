"""Running the jobs of one slot, each from its start to its result."""

import os
import time
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import trio

from ..job import CANCELLED, Result, Verdict
from ..process.interface import Launcher, Shortage, StartError, Tree
from .accepted import AcceptedJob, Starting, log
from .resources import Resources
from .shortage import ShortageLine

if TYPE_CHECKING:  # Most runs do not pay for loading it.
    from .job_files import JobFiles


class Runner:
    def __init__(self, backend: Launcher, line: ShortageLine, resources: Resources) -> None:
        self._resources = resources
        self._backend = backend
        self._line = line

    async def run(self, accepted: AcceptedJob) -> Result:
        """Cancellation is a verdict here, never an exception."""
        self._accepted = accepted
        self._told = False
        self._fault: str | None = None
        self._files: JobFiles | None = None
        try:
            result = await self._run(accepted)
        except StartError as error:
            result = Result(error.verdict, detail=str(error))
        except Shortage as error:
            result = Result(Verdict.LOST, detail=f"it could not start, even alone: {error}")
        except Exception as error:
            log.exception("jobsup failed", extra={"job": accepted.id})
            result = Result(Verdict.LOST, detail=f"jobsup failed: {error!r}")
        if self._files is not None:
            await self._files.remove()
        if self._fault is not None:
            result = Result(Verdict.LOST, detail=self._fault)
        if accepted.share.gpus:
            result = replace(result, gpus=",".join(accepted.share.gpus))
        if not result.wall_seconds:
            # It never started, so it may not have let any other task run.
            await trio.lowlevel.checkpoint()
        return result

    async def _run(self, accepted: AcceptedJob) -> Result:
        if not self._line.waiting:
            try:
                return await self._supervise(accepted, None)
            except Shortage:
                accepted.leave_queue(accepted.slot)
        return await self._supervise(accepted, None, in_line=True)

    async def _supervise(
        self, accepted: AcceptedJob, tree: Tree | None, *, in_line: bool = False
    ) -> Result:
        assert isinstance(accepted.state, Starting)
        line, counted = self._line, 0
        try:
            with accepted.state.scope:
                if tree is None:
                    launch = partial(self._launch, accepted, in_line or accepted.slot is None)
                    tree = await (line.start(launch) if in_line else launch())
                    if in_line:
                        accepted.state.began = time.monotonic()
                        accepted.observer.started_late()
                    accepted.run_as(tree)
                line.running += (counted := accepted.slot is not None)
                await self._wait(accepted, tree)
            if tree is None:
                return CANCELLED
            result = await tree.finish()
        finally:
            line.running -= counted
        line.job_ended()
        return result

    async def _launch(self, accepted: AcceptedJob, confirm: bool) -> Tree:
        self._before_launch(accepted)
        if not (self._told or accepted.interrupted):
            self._tell_starting(accepted)
        if accepted.interrupted:
            await trio.sleep_forever()  # Its scope is cancelled.
        job, setup, (processors, gpus) = accepted.job, accepted.setup, accepted.share
        if (job.sandbox or job.input is not None) and not setup.launcher:
            from .job_files import JobFiles

            self._files = self._files or JobFiles()
            job, setup = self._files.provide(job, setup)
        if processors:
            setup = replace(setup, cpus=processors)
        if gpus:
            env = os.environ if job.env is None else job.env
            job = replace(job, env={**env, **self._resources.gpus.variables(gpus)})
        return await (setup.launcher or self._backend).start(
            job, setup, self._relay, confirm=confirm
        )

    def _before_launch(self, accepted: AcceptedJob) -> None:
        """Called for each try at starting a job."""

    async def _wait(self, accepted: AcceptedJob, tree: Tree) -> None:
        await tree.wait()

    def _tell_starting(self, accepted: AcceptedJob) -> None:
        try:
            accepted.job = accepted.observer.starting(accepted)
        except Shortage:
            raise
        except Exception as error:
            self._give_up(error)
        self._told = True

    def _relay(self, stream: int, data: bytes) -> None:
        if self._fault is None:
            try:
                self._accepted.observer.output(stream, data)
            except Exception as error:
                self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self._fault = self._accepted.blame_observer(error)
        self._accepted.interrupt()
