"""A running submission: its process, the link to it, and the limits on its answers."""

from __future__ import annotations

import logging
import os
import resource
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
from ...runtime.awake import wait_awake
from .config import Rules
from .faults import Cause, Fault, host_fault, limit_fault
from .interface.program import Method
from .languages.language import Language
from .link import MAX_REPLY, REPLIES_FD, REQUESTS_FD, Callback, decode_reply
from .pipes import Reader, write_if_room
from .sandbox import sandboxed_job

log = logging.getLogger("jobsup.turingarena")

# The wall limits when the user gives none. Existing problems count on the first.
SECONDS_PER_ANSWER = 3.0
SECONDS_IN_ALL = 60.0
# Memory can be filled and freed between the keeper's scans, but not in less time than this.
_MEASURE_AFTER_SECONDS = 0.005
_STDERR_KEPT = 4096


class _StderrTail(Observer):
    def __init__(self) -> None:
        self._tail = b""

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
        self._replies = Reader(replies)
        self._buffer = b""
        self._waited = 0.0

    def check(self) -> None:
        """Raise the Fault of a submission that has ended."""
        if self.accepted.result is not None:
            raise _death(self.accepted.result, self._limits)

    async def ask(self, message: bytes, method: Method | None) -> int | Callback:
        """Send a message and await the reply. Raises Fault."""
        began = time.monotonic()
        try:
            self._unsent = memoryview(message)[write_if_room(self._requests, message) :]
        except BrokenPipeError:
            self._unsent = memoryview(b"")  # Its last words, or its verdict, say why.
        if not self._unsent:
            self._buffer += self._replies.read_if_quick() or b""
        # That waited for less than a millisecond, so any more was time in which we did not run.
        took = min(time.monotonic() - began, _MEASURE_AFTER_SECONDS)
        wall = self._limits.wall
        left = (wall or SECONDS_IN_ALL) - self._waited
        if self._unsent or b"\n" not in self._buffer or left <= 0:
            allowed = left if wall else min(left, SECONDS_PER_ANSWER)
            answered, waited = await wait_awake(allowed, self._await_line)
            took += waited
            if not answered:
                self.check()
                if allowed < left:
                    raise Fault(Cause.WALL, f"the submission gave no answer in {allowed:g}s")
                total = wall or SECONDS_IN_ALL
                raise Fault(Cause.WALL, f"the submission's answers took more than {total:g}s")
        line, _, self._buffer = self._buffer.partition(b"\n")
        if len(line) > MAX_REPLY or len(self._buffer) > MAX_REPLY:
            raise Fault(Cause.CRASH, f"the submission's reply is over {MAX_REPLY >> 10}K")
        self._waited += took
        if time.monotonic() - began > _MEASURE_AFTER_SECONDS:
            await self._check_usage()
        return decode_reply(line, method)

    async def _check_usage(self) -> None:
        usage, limits = await self.accepted.usage(), self._limits
        for verdict, used, limit in (
            (Verdict.MEMORY_LIMIT, usage.peak_memory_bytes, limits.memory),
            (Verdict.CPU_LIMIT, usage.cpu_seconds, limits.cpu),
        ):
            if limit is not None and used > limit:
                raise _death(Result(verdict), limits)

    async def _await_line(self) -> None:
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
