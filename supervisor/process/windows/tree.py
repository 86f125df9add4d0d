"""One job's processes in a job object: relaying their output, watching them, ending them."""

import signal
import sys
import time
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass

import psutil
import trio

assert sys.platform == "win32"

from ...job import STDERR, STDOUT, Job, Limits, Result, Verdict
from ..interface import OutputSink, Setup, StartError, Tree, Usage
from ..verdict import decide_result
from . import api
from . import headers as win
from .job_object import KILLED, JobObject
from .pipes import PipeStream, open_output_pipe
from .spawn import Spawner, refusing
from .watch import FirstProcess, Watch

# A process stuck in a driver cannot die, and must not hold its slot for ever.
_PATIENCE_SECONDS = 10
# The message that a job object is empty may be lost, so its count is read instead.
_FIRST_DYING_PAUSE = 0.001
_LONGEST_DYING_PAUSE = 0.05

_ARITHMETIC = range(win.STATUS_FLOAT_DENORMAL_OPERAND, win.STATUS_INTEGER_OVERFLOW + 1)
# Each crash, under the signal that stands for its kind.
_SIGNALS: dict[int, signal.Signals] = {
    win.STATUS_ACCESS_VIOLATION: signal.SIGSEGV,
    win.STATUS_DATATYPE_MISALIGNMENT: signal.SIGSEGV,
    win.STATUS_IN_PAGE_ERROR: signal.SIGSEGV,
    win.STATUS_STACK_OVERFLOW: signal.SIGSEGV,
    win.STATUS_ILLEGAL_INSTRUCTION: signal.SIGILL,
    win.STATUS_PRIVILEGED_INSTRUCTION: signal.SIGILL,
    win.STATUS_BREAKPOINT: signal.SIGABRT,
    win.STATUS_HEAP_CORRUPTION: signal.SIGABRT,
    win.STATUS_STACK_BUFFER_OVERRUN: signal.SIGABRT,
    win.STATUS_CONTROL_C_EXIT: signal.SIGINT,
    **dict.fromkeys(_ARITHMETIC, signal.SIGFPE),
}


def _code_and_signal(code: int) -> tuple[int | None, int | None]:
    """The `exit_code` and `signal` of a Result, for a process that ended by itself.

    Windows has only an exit code, where POSIX has signals too.
    """
    return (None, int(_SIGNALS[code])) if code in _SIGNALS else (code, None)


@dataclass(eq=False)
class JobTree:
    _object: JobObject
    _first: FirstProcess
    _pipes: dict[int, PipeStream]
    _limits: Limits
    _sink: OutputSink

    def __post_init__(self) -> None:
        # Bytes of output still allowed; negative once the limit is passed.
        self._room = int(self._limits.output or sys.maxsize)
        self._result: Result | None = None
        self._watch = Watch(self._object, self._first, [*self._pipes.values()], self._limits)

    async def wait(self) -> None:
        async with trio.open_nursery() as nursery:
            for number in self._pipes:
                nursery.start_soon(self._relay, number)
            await self._watch.over.wait()
            nursery.cancel_scope.cancel()

    async def finish(self) -> Result:
        if self._result is None:
            try:
                with trio.CancelScope(shield=True):
                    if not self._watch.over.is_set():
                        self._watch.stop(Verdict.CANCELLED, at_once=False)
                        await self.wait()
                    dead = await self._kill()
                    await self._drain()
                self._result = self._conclude(dead)
            finally:
                for pipe in self._pipes.values():
                    pipe.close()
                self._object.close()
        return self._result

    def kill_now(self) -> None:
        self._watch.stop(Verdict.CANCELLED, at_once=True)

    def allow_cpu(self, seconds: float | None) -> None:
        raise NotImplementedError("no job on Windows has descriptors of ours")

    async def usage(self) -> Usage:
        if self._result is not None:
            return Usage(self._result.cpu_seconds, 0, self._result.peak_memory_bytes)
        committed = 0
        for pid in self._object.process_ids():
            with suppress(psutil.Error, OSError):
                committed += psutil.Process(pid).memory_info().vms
        peak = max(committed, self._object.peak_memory_bytes())
        return Usage(self._object.cpu_seconds(), committed, peak)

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
            self._watch.stop(Verdict.OUTPUT_LIMIT, at_once=True)
        return bool(chunk) and self._room >= 0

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
                while pipe.waiting_bytes() and await self._relay_chunk(number):
                    pass

    def _conclude(self, dead: bool) -> Result:
        cpu = self._object.cpu_seconds()
        watch = self._watch
        wall = self._first.age() if watch.in_linger else self._first.wall_seconds()
        wall = round(max(wall - watch.held_back, 0), 6)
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
        killed = watch.verdict is not None and code == KILLED
        stopped_for = watch.verdict if killed or watch.in_linger or self._limits.grace else None
        if self._room < 0:
            stopped_for = Verdict.OUTPUT_LIMIT
        elif self._object.was_refused_memory():
            stopped_for = Verdict.MEMORY_LIMIT
        exit_code, signal = (None, None) if killed else _code_and_signal(code)
        return decide_result(
            self._limits,
            stopped_for=stopped_for,
            exit_code=exit_code,
            signal=signal,
            cpu_seconds=cpu,
            wall_seconds=wall,
            peak_memory_bytes=peak,
            leftovers=watch.leftovers,
            accounting="job-object",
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

    def suspended(self) -> AbstractContextManager[None]:
        """A Windows console has no Ctrl-Z."""
        return nullcontext()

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


def open_backend() -> nullcontext[WindowsBackend]:
    return nullcontext(WindowsBackend())
