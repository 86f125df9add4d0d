"""One job's processes in a job object: relaying their output, watching them, ending them."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress

import psutil
import trio

assert sys.platform == "win32"

from ...job import STDERR, STDOUT, Job, Limits, Result, Verdict
from ..host import schedulable_cores
from ..interface import OutputSink, Setup, StartError, Tree, Usage
from ..verdict import decide_result
from . import api
from .exits import FirstProcess, code_and_signal
from .job_object import KILLED, JobObject
from .pipes import PipeStream, open_output_pipe
from .spawn import Spawner, refusing

# A process stuck in a driver cannot die, and must not hold its slot for ever.
_PATIENCE_SECONDS = 10
_SHORTEST_PAUSE = 0.01
# The kernel has already refused the memory: this only bounds how long the job goes on without.
_MEMORY_PAUSE = 0.05
# The message that a job object is empty may be lost, so its count is read instead.
_FIRST_DYING_PAUSE = 0.001
_LONGEST_DYING_PAUSE = 0.05


class JobTree:
    def __init__(
        self,
        job_object: JobObject,
        first: FirstProcess,
        pipes: dict[int, PipeStream],
        limits: Limits,
        sink: OutputSink,
    ) -> None:
        self._object = job_object
        self._first = first
        self._pipes = pipes
        self._limits = limits
        self._sink = sink
        # Bytes of output still allowed; negative once the limit is passed.
        self._room = int(limits.output or sys.maxsize)
        self._cause: Verdict | None = None
        self._waiting = trio.CancelScope()
        self._result: Result | None = None

    async def wait(self) -> None:
        with self._waiting:
            async with trio.open_nursery() as nursery:
                for number in self._pipes:
                    nursery.start_soon(self._relay, number)
                if self._limits.cpu is not None or self._limits.memory is not None:
                    nursery.start_soon(self._watch)
                await self._first.exited.wait()
                nursery.cancel_scope.cancel()

    async def finish(self, cause: Verdict) -> Result:
        if self._result is None:
            try:
                with trio.CancelScope(shield=True):
                    if self._first.code is None:
                        self._stop(cause)
                    dead = await self._kill()
                    await self._drain()
                self._result = self._conclude(dead)
            finally:
                for pipe in self._pipes.values():
                    pipe.close()
                self._object.close()
        return self._result

    def usage(self) -> Usage:
        if self._result is not None:
            return Usage(self._result.cpu_seconds, 0, self._result.peak_memory_bytes)
        committed = 0
        for pid in self._object.process_ids():
            with suppress(psutil.Error, OSError):
                committed += psutil.Process(pid).memory_info().vms
        peak = max(committed, self._object.peak_memory_bytes())
        return Usage(self._object.cpu_seconds(), committed, peak)

    def _stop(self, cause: Verdict) -> None:
        self._cause = self._cause or cause
        self._waiting.cancel()

    async def _relay(self, number: int) -> None:
        while await self._relay_chunk(number):
            pass

    async def _relay_chunk(self, number: int) -> bool:
        """Pass on what one read gives, and say whether to read again."""
        try:
            chunk = await self._pipes[number].receive_some()
        except trio.BrokenResourceError:
            return False
        if allowed := chunk[: max(self._room, 0)]:
            self._sink(number, allowed)
        self._room -= len(chunk)
        if self._room < 0:
            self._stop(Verdict.OUTPUT_LIMIT)
        return bool(chunk) and self._room >= 0

    async def _watch(self) -> None:
        """The job object's own CPU limit counts user time only, and is checked seldom."""
        cpu_limit = self._limits.cpu or math.inf
        longest = math.inf if self._limits.memory is None else _MEMORY_PAUSE
        cores = schedulable_cores()
        while not self._object.was_refused_memory():
            left = cpu_limit - self._object.cpu_seconds()
            if left <= 0:
                self._stop(Verdict.CPU_LIMIT)
            await trio.sleep(max(min(left / cores, longest), _SHORTEST_PAUSE))
        self._stop(Verdict.MEMORY_LIMIT)

    async def _kill(self) -> bool:
        """Whether every process died in time."""
        with trio.move_on_after(_PATIENCE_SECONDS):
            self._object.kill()
            await self._first.exited.wait()
            pause = _FIRST_DYING_PAUSE
            while not self._object.is_empty():
                await trio.sleep(pause)
                pause = min(2 * pause, _LONGEST_DYING_PAUSE)
                # In case one was being created during the last kill.
                self._object.kill()
        return self._first.code is not None and self._object.is_empty()

    async def _drain(self) -> None:
        """Relay what is left. No waiting for the end: a process outside may hold a write end."""
        with trio.move_on_after(_PATIENCE_SECONDS):
            for number, pipe in self._pipes.items():
                while pipe.has_data() and await self._relay_chunk(number):
                    pass

    def _conclude(self, dead: bool) -> Result:
        cpu = self._object.cpu_seconds()
        wall = self._first.wall_seconds()
        peak = self._object.peak_memory_bytes()
        code = self._first.code
        if not dead or code is None:
            return Result(
                Verdict.LOST,
                cpu_seconds=cpu,
                wall_seconds=wall,
                peak_memory_bytes=peak,
                detail="its processes did not die when killed",
            )
        # With any other code, the first process ended by itself before the kill reached it.
        killed = self._cause is not None and code == KILLED
        stopped_for = self._cause if killed else None
        if self._room < 0:
            stopped_for = Verdict.OUTPUT_LIMIT
        elif self._object.was_refused_memory():
            stopped_for = Verdict.MEMORY_LIMIT
        exit_code, signal = (None, None) if killed else code_and_signal(code)
        return decide_result(
            self._limits,
            stopped_for=stopped_for,
            exit_code=exit_code,
            signal=signal,
            cpu_seconds=cpu,
            wall_seconds=wall,
            peak_memory_bytes=peak,
        )


def _check(setup: Setup) -> None:
    for wanted, what in (
        (setup.sandbox, "the sandbox"),
        (setup.fds, "inherited descriptors"),
        (setup.rlimits, "rlimits"),
    ):
        if wanted:
            raise StartError(f"the job needs {what}, which Windows does not have")


class WindowsBackend:
    def __init__(self) -> None:
        self.spare = 0
        self._spawner = Spawner()

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        _check(setup)
        pipes: dict[int, PipeStream] = {}
        write_ends: list[int] = []
        with ExitStack() as on_failure, ExitStack() as once_started:
            with refusing("prepare to run", job.argv[0]):
                job_object = JobObject(job.limits)
                on_failure.callback(job_object.close)
                for number in [STDOUT] if setup.merge_stderr else [STDOUT, STDERR]:
                    pipes[number], write_end = open_output_pipe()
                    on_failure.callback(pipes[number].close)
                    once_started.callback(api.CloseHandle, write_end)
                    write_ends.append(write_end)

            def spawn() -> tuple[int, float]:
                process = self._spawner.spawn(job, job_object, write_ends[0], write_ends[-1])
                return process, time.perf_counter()

            first = FirstProcess(*await trio.to_thread.run_sync(spawn))
            on_failure.pop_all()
        return JobTree(job_object, first, pipes, job.limits, sink)


@asynccontextmanager
async def open_backend() -> AsyncIterator[WindowsBackend]:
    yield WindowsBackend()
