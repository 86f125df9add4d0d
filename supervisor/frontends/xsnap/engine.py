"""One supervised `xsnap-worker` process: its slot, its limits and its exit status."""

import logging
import math
import os
import resource
import shlex
import signal
import socket
import sys
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass, field, replace

import trio

assert sys.platform != "win32"

from ...core.accepted import AcceptedJob, Observer
from ...core.api import Client, Slot
from ...errors import InputError
from ...job import STDERR, STDOUT, Job, Limits, Verdict
from ...process.interface import Setup
from ...runtime.awake import LATE_SECONDS, STEP_SECONDS
from . import exits, wire
from .channel import Channel
from .config import WorkerConfig
from .exits import WorkerExit, worker_exit
from .printing import Printing, PrintingError

log = logging.getLogger("jobsup.xsnap")

COMMANDS_FD, REPLIES_FD = 3, 4
_RUNS_JAVASCRIPT = (wire.EVALUATE, wire.COMMAND, wire.SCRIPT, wire.MODULE)
_KEPT_OUTPUT = 500
# Deliveries that follow each other this closely share the keeper's limit.
_BACKSTOP_SECONDS = 0.05
# Under a smaller RLIMIT_DATA the engine crashes as it starts, and a larger one overflows.
_DATA_RLIMITS = range(64 << 20, 1 << 62)
# Reading a worker's CPU time costs more than a short delivery, so it is first read after this
# much running time, and counted from there. It is also the tick of the kernel's count.
_UNMEASURED_SECONDS = 0.01


def _worker_job(config: WorkerConfig, fds: Mapping[int, int]) -> tuple[Job, Setup]:
    """The job that a worker is: its limits, its environment and its sandbox."""
    memory = config.limits.memory
    rlimits: dict[int, int] = {}
    # The kernel's limit is exact and costs an idle worker nothing, unlike the keeper's.
    if memory and sys.platform == "linux" and int(memory) in _DATA_RLIMITS:
        rlimits[resource.RLIMIT_DATA] = int(memory)
        memory = None
    limits = Limits(
        memory=memory,
        address_space=config.limits.address_space,
        output=config.limits.output,
        linger=0,
    )
    # With this variable, the worker would dial a debugger.
    env = {name: value for name, value in os.environ.items() if name != "XSBUG_HOST"}
    if (sandbox := config.sandbox) is not None:
        needed = map(os.path.abspath, filter(None, (config.program, config.restored_file())))
        sandbox = replace(sandbox, read=(*sandbox.read, *needed))
    job = Job([config.program, *config.arguments], limits=limits, env=env)
    return job, Setup(fds=fds, rlimits=rlimits, sandbox=sandbox)


class Allowance:
    """The elapsed and CPU time that one delivery may use."""

    def __init__(self, limits: Limits, accepted: AcceptedJob) -> None:
        self.spent = 0.0
        """Seconds that the delivery has run, without its waits for a slot or for an answer."""
        self._wall = limits.wall or math.inf
        self._cpu = limits.cpu or math.inf
        self._accepted = accepted
        self._cpu_at_start: float | None = None
        self._cpu_due = _UNMEASURED_SECONDS if limits.cpu else math.inf

    def until_check(self) -> float:
        """How much longer the delivery may run before `overrun` must be asked."""
        return min(self._wall, self._cpu_due) - self.spent

    async def overrun(self) -> str | None:
        """Says which limit has been passed, if one has."""
        if self.spent >= self._wall:
            return f"a delivery ran for more than its wall limit of {self._wall:g}s"
        if self.spent >= self._cpu_due:
            now = (await self._accepted.usage()).cpu_seconds
            if self._cpu_at_start is None:
                self._cpu_at_start = now
            left = self._cpu - (now - self._cpu_at_start)
            if left <= 0:
                return f"a delivery used more than its cpu limit of {self._cpu:g}s"
            # The worker has one thread, so it cannot use up the rest any sooner.
            self._cpu_due = self.spent + max(left, _UNMEASURED_SECONDS)
        return None


class _Complaints(Observer):
    """Logs the output that has no descriptor to go to, and keeps the last to explain an exit."""

    last = b""
    _id = ""

    def starting(self, accepted: AcceptedJob) -> Job:
        self._id = accepted.id
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        self.last = data[-_KEPT_OUTPUT:]
        log.info("%s", data.decode(errors="replace").rstrip(), extra={"job": self._id})


@dataclass(eq=False)
class Engine:
    """Every message to a worker gets one message back, or ends it."""

    accepted: AcceptedJob
    channel: Channel
    _config: WorkerConfig
    _slot: Slot
    _connection: socket.socket
    _complaints: _Complaints
    _printing: Printing | None
    busy: bool = False
    """Whether it is working on a message, or waiting for a slot to do so."""
    _printing_turn: trio.Lock = field(default_factory=trio.Lock)
    _held: list[bytes | None] = field(default_factory=list)
    """What the worker said, while what it printed before that is being passed on."""
    _allowance: Allowance | None = None
    _asking: bool = False
    _backstop_set: float = -math.inf
    _verdict: WorkerExit | None = None

    async def exchange(self, message: bytes) -> bytes:
        """Send a message and return the worker's next one, or raise WorkerExit."""
        timed = self._config.limits.wall or self._config.limits.cpu
        # Whatever follows a query is taken for its answer, and the same delivery goes on.
        if not self._asking:
            kind = message[:1]
            self._allowance = None
            if kind not in _RUNS_JAVASCRIPT:
                if kind != wire.SNAPSHOT:
                    self.channel.send(message)
                    return await self._receive()
            elif timed:
                self._allowance = Allowance(self._config.limits, self.accepted)
        self.busy = True
        try:
            await self._slot.acquire()
            if timed and not self._asking:
                self._set_backstop()
            self.channel.send(message)
            if self._allowance is None:
                reply = await self._receive()
            else:
                reply = await self._receive_within(self._allowance)
        finally:
            self.busy = False
            self._slot.release()
        self._asking = reply.startswith(wire.QUERY)
        return reply

    async def wait_ready(self) -> None:
        """So that loading a snapshot is not charged to the first delivery."""
        try:
            await self.exchange(wire.READY)
        except exits.Killed as end:
            # While it loads, the engine crashes on an allocation that the kernel refuses.
            if self._config.limits.memory and end.exit_status == exits.SIGNALLED + signal.SIGSEGV:
                cause = "the worker crashed as it started under its memory limit"
                raise worker_exit(exits.OUT_OF_MEMORY, cause) from None
            raise

    def send_eof(self) -> None:
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_WR)

    async def stop(self, status: int, cause: str) -> WorkerExit:
        """Kill the worker, and give it this exit status."""
        if self._verdict is None and self.accepted.result is None:
            self._verdict = worker_exit(status, cause)
        self.accepted.cancel()
        return await self.wait()

    async def wait(self) -> WorkerExit:
        """How the worker ended, once it has."""
        result = await self.accepted.wait()
        if self._verdict is not None:
            return self._verdict
        if self._printing is not None:
            try:
                async with self._printing_turn:
                    await self._printing.catch_up()
            except PrintingError as error:
                return worker_exit(exits.CHANNEL_ERROR, str(error))
        if result.verdict is Verdict.OUTPUT_LIMIT:
            return worker_exit(exits.CHANNEL_ERROR, "the worker printed more than its output limit")
        if result.verdict is Verdict.MEMORY_LIMIT:
            return worker_exit(exits.OUT_OF_MEMORY)
        if result.verdict is Verdict.CPU_LIMIT:
            return worker_exit(exits.TOO_MUCH_COMPUTATION, "a delivery ran past its time limit")
        if result.exit_code == exits.BAD_USAGE:
            cause = f"the worker refused its arguments: {shlex.join(self._config.arguments)}"
            return worker_exit(result.exit_code, cause)
        if result.exit_code is not None:
            # With any other status, what the worker last wrote is about something else.
            said = self._complaints.last if result.exit_code == exits.CHANNEL_ERROR else b""
            return worker_exit(result.exit_code, said.decode(errors="replace").strip())
        number = result.signal or signal.SIGKILL
        cause = result.detail or f"signal {number} ended the worker"
        return worker_exit(exits.SIGNALLED + number, cause)

    def _set_backstop(self) -> None:
        """Have the keeper end a delivery that runs on while we are stopped.

        It sees only CPU time, which in a worker with one thread also bounds the elapsed time.
        """
        limits, now = self._config.limits, time.monotonic()
        if self._allowance is None:
            self._backstop_set = -math.inf
            self.accepted.allow_cpu(None)
        elif now > self._backstop_set + _BACKSTOP_SECONDS:
            self._backstop_set = now
            allowed = min(filter(None, (limits.cpu, limits.wall)))
            self.accepted.allow_cpu(allowed + 2 * _BACKSTOP_SECONDS)

    async def _receive(self) -> bytes:
        try:
            if self._printing is None:
                reply = await self.channel.receive()
            else:
                reply = await self._receive_while_printing(self._printing)
        except PrintingError as error:
            raise await self.stop(exits.CHANNEL_ERROR, str(error)) from None
        except wire.WireError as error:
            raise await self.stop(exits.CHANNEL_ERROR, f"from the worker, {error}") from None
        if reply is None:
            raise await self.wait()
        return reply

    async def _receive_while_printing(self, printing: Printing) -> bytes | None:
        """A reply counts only once all that was printed before it has been passed on."""

        async def receive() -> None:
            self._held.append(await self.channel.receive())

        async with self._printing_turn:
            if not self._held:
                await printing.during(receive)
            await printing.catch_up()
        return self._held.pop()

    async def _receive_within(self, allowance: Allowance) -> bytes:
        reply = None
        while reply is None:
            if cause := await allowance.overrun():
                raise await self.stop(exits.TOO_MUCH_COMPUTATION, cause)
            step, began = min(allowance.until_check(), STEP_SECONDS), trio.current_time()
            with trio.CancelScope(deadline=began + step):
                reply = await self._receive()
            if (took := trio.current_time() - began) < step + LATE_SECONDS:
                allowance.spent += took
        return reply


@asynccontextmanager
async def open_engine(
    client: Client, config: WorkerConfig, passed_on: tuple[int, ...], patience: float = 0
) -> AsyncIterator[Engine]:
    """A worker that is ready, and has our descriptors `passed_on`. Raises WorkerExit.

    `patience` is for its Channel. This opens no nursery, so one task may enter the block and
    another leave it.
    """
    ours, theirs = socket.socketpair()
    with ours, theirs, ExitStack() as closing:
        ours.setblocking(False)
        theirs.setblocking(True)
        fds = {fd: fd for fd in passed_on}
        fds[COMMANDS_FD] = fds[REPLIES_FD] = theirs.fileno()
        printing = None
        if config.limits.output is not None:
            printed = [fd for fd in (STDOUT, STDERR) if fd in passed_on]
            printing = Printing(printed, config.limits.output, closing)
            fds |= printing.descriptors()
        job, setup = _worker_job(config, fds)
        complaints = _Complaints()
        async with client.open_process(job, complaints, setup=setup) as accepted:
            theirs.close()
            if accepted.result is not None and accepted.result.verdict is Verdict.START_FAILED:
                raise InputError(accepted.result.detail)
            channel = Channel(ours.fileno(), ours.fileno(), patience)
            engine = Engine(accepted, channel, config, client.slot(), ours, complaints, printing)
            try:
                await engine.wait_ready()
                yield engine
            finally:
                channel.detach()
