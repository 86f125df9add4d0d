"""A running submission: its process, the link to it, and the limits on its answers."""

import logging
import math
import os
import resource
import select
import signal
import sys
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path

import trio

assert sys.platform != "win32"

from ...core.accepted import AcceptedJob, Observer
from ...core.api import Client
from ...job import STDERR, Limits, Result, Verdict
from ...process.interface import Usage
from .config import Rules
from .faults import Cause, Fault, host_fault, limit_fault, link_fault
from .interface.program import Method
from .languages import Language
from .link import MAX_REPLY, REPLIES_FD, REQUESTS_FD, Callback, decode_reply
from .pipes import Reader, is_ready, write_if_room
from .sandbox import sandboxed_job
from .stopwatch import Stopwatch

log = logging.getLogger("jobsup.turingarena")

# When the user gives no wall limit, it is the CPU limit plus these.
SPARE_SECONDS_PER_ANSWER = 3.0
SPARE_SECONDS_IN_ALL = 60.0
# Memory can be filled and freed between the keeper's scans, but not in less time than this.
_MEASURE_AFTER_SECONDS = 0.005
_QUICK_ANSWER_SECONDS = 0.001
_STDERR_KEPT = 4096


class _StderrTail(Observer):
    _tail = b""

    def output(self, stream: int, data: bytes) -> None:
        if stream == STDERR:
            self._tail = (self._tail + data)[-_STDERR_KEPT:]

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        for line in self._tail.decode(errors="replace").splitlines():
            log.debug("%s", line, extra={"job": accepted.id})
        return replace(result, stderr=self._tail)


def _death(result: Result, limits: Limits) -> Fault:
    if fault := host_fault(result) or limit_fault(result.verdict, limits, "the submission"):
        return fault
    if result.signal is None:
        how = f"exited with status {result.exit_code}"
    else:
        names = {int(known): known.name for known in signal.Signals}
        how = f"was killed by signal {result.signal} ({names.get(result.signal, 'unnamed')})"
    last = result.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    said = f"; its last line on stderr: {last}" if last else ""
    return Fault(Cause.CRASH, f"the submission {how}{said}")


class Submission:
    def __init__(self, accepted: AcceptedJob, limits: Limits, requests: int, replies: int) -> None:
        self.accepted = accepted
        self._limits = limits
        self._requests = requests
        self._replies_fd = replies
        self._replies = Reader(replies)
        self._buffer = b""
        self._is_stopped_by_us = False
        self._unsent = memoryview(b"")
        cpu = math.inf if limits.cpu is None else limits.cpu
        self._per_answer = limits.wall or cpu + SPARE_SECONDS_PER_ANSWER
        self._in_all = limits.wall or cpu + SPARE_SECONDS_IN_ALL
        self.stopwatch = Stopwatch(accepted, self._per_answer, self._waits_for_us)
        self._user_began, self._user_limit = 0.0, math.inf

    def check(self) -> None:
        """Raise the Fault of a submission that has ended."""
        if self.accepted.result is not None:
            raise _death(self.accepted.result, self._limits)

    async def limit_user_time(self, seconds: float) -> None:
        """The evaluator's limit, from now on. Like the original's, it leaves out system time.

        That is mostly the cost of the calls themselves, which varies with the machine's load.
        """
        await self.stopwatch.measure()
        self._user_began, self._user_limit = self.stopwatch.user_seconds, seconds

    async def measure(self) -> tuple[Usage, float]:
        """With the user time that counts against `limit_user_time`."""
        usage = await self.stopwatch.measure()
        return usage, self.stopwatch.user_seconds - self._user_began

    async def stop(self) -> Fault | None:
        """End it, and give the limit or the host's fault that it met since its last answer."""
        self._is_stopped_by_us |= self.accepted.result is None
        result = await self.accepted.stop()
        if self._is_stopped_by_us and result.verdict is Verdict.CANCELLED:
            return self._over_limit(result.cpu_seconds, result.peak_memory_bytes)
        return host_fault(result) or limit_fault(result.verdict, self._limits, "the submission")

    async def ask(self, message: bytes, method: Method | None) -> int | Callback:
        """Send a message and await the reply. Raises Fault."""
        began, stopwatch = time.monotonic(), self.stopwatch
        try:
            self._unsent = memoryview(message)[write_if_room(self._requests, message) :]
        except BrokenPipeError:
            self._unsent = memoryview(b"")  # Its last words, or its verdict, say why.
        if not self._unsent:
            self._buffer += self._replies.read_if_quick() or b""
        # That waited for less than a millisecond, so any more was time in which we did not run.
        is_due = stopwatch.add_wait(min(time.monotonic() - began, _QUICK_ANSWER_SECONDS))
        until = min(stopwatch.seconds + self._per_answer, self._in_all)
        if is_due or self._unsent or b"\n" not in self._buffer:
            await stopwatch.wait(self._await_line, until)
        if time.monotonic() - began > _MEASURE_AFTER_SECONDS or stopwatch.seconds >= until:
            await self._check_usage(until)
        line, _, self._buffer = self._buffer.partition(b"\n")
        if len(line) > MAX_REPLY or len(self._buffer) > MAX_REPLY:
            raise link_fault(f"the submission's reply is over {MAX_REPLY >> 10}K")
        return decode_reply(line, method)

    def _waits_for_us(self) -> bool:
        if self._unsent:
            return is_ready(self._requests, select.POLLOUT)
        return b"\n" in self._buffer or is_ready(self._replies_fd, select.POLLIN)

    def _over_limit(self, cpu_seconds: float, peak_memory_bytes: int) -> Fault | None:
        if self._limits.memory is not None and peak_memory_bytes > self._limits.memory:
            return _death(Result(Verdict.MEMORY_LIMIT), self._limits)
        if self._limits.cpu is not None and cpu_seconds >= self._limits.cpu:
            return _death(Result(Verdict.CPU_LIMIT), self._limits)
        return None

    async def _check_usage(self, until: float) -> None:
        was_late = self.stopwatch.seconds >= until
        usage = await self.stopwatch.measure()
        if fault := self._over_limit(usage.cpu_seconds, usage.peak_memory_bytes):
            raise fault
        self._check_user_time()
        if was_late or self.stopwatch.seconds >= until:
            self.check()
            if until < self._in_all:
                raise Fault(Cause.WALL, f"the submission gave no answer in {self._per_answer:g}s")
            raise Fault(Cause.WALL, f"the submission's answers took more than {self._in_all:g}s")

    def _check_user_time(self) -> None:
        if self.stopwatch.user_seconds - self._user_began > self._user_limit:
            raise _death(Result(Verdict.CPU_LIMIT), Limits(cpu=self._user_limit))

    async def _await_line(self) -> None:
        self._check_user_time()
        with suppress(BrokenPipeError):
            while self._unsent:
                await trio.lowlevel.wait_writable(self._requests)
                self._unsent = self._unsent[write_if_room(self._requests, self._unsent) :]
        while b"\n" not in self._buffer and len(self._buffer) <= MAX_REPLY:
            if not (data := await self._replies.read_some()):
                raise _death(await self.accepted, self._limits)
            self._buffer += data


def _pipe(reading: ExitStack, writing: ExitStack) -> tuple[int, int]:
    reader, writer = os.pipe()
    reading.callback(os.close, reader)
    writing.callback(os.close, writer)
    return reader, writer


@asynccontextmanager
async def open_submission(
    client: Client, language: Language, build: Path, scratch: Path, rules: Rules
) -> AsyncIterator[Submission]:
    """Start a compiled submission. Its first reply, to an empty message, says that it is ready."""
    command = language.run(build, rules.limits)
    limits = replace(rules.limits, wall=None)
    job, setup = sandboxed_job(command, limits, scratch, read=build, sandbox=rules.sandbox)
    async with AsyncExitStack() as stack:
        ours = stack.enter_context(ExitStack())
        with ExitStack() as theirs:
            its_requests, requests = _pipe(theirs, ours)
            replies, its_replies = _pipe(ours, theirs)
            os.set_blocking(requests, False)
            os.set_blocking(replies, False)
            # Solutions recurse deeply. The memory limit still bounds the stack.
            stack_limit = {resource.RLIMIT_STACK: resource.RLIM_INFINITY}
            setup = replace(
                setup,
                fds={REQUESTS_FD: its_requests, REPLIES_FD: its_replies},
                rlimits={**setup.rlimits, **stack_limit},
            )
            accepted = await stack.enter_async_context(
                client.open_process(job, _StderrTail(), setup=setup)
            )
        yield Submission(accepted, rules.limits, requests, replies)
