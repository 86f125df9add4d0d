"""One supervised `xsnap-worker` process: its slot, its limits and its exit status."""

from __future__ import annotations

import logging
import math
import shlex
import signal
import socket
import sys
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress

import trio

assert sys.platform != "win32"

from ...core.accepted import AcceptedJob, Observer
from ...core.api import Client, Slot
from ...errors import InputError
from ...job import STDERR, STDOUT, Job, Verdict
from ...runtime.awake import LATE_SECONDS, STEP_SECONDS
from . import exits, wire
from .allowance import Allowance
from .channel import Channel
from .config import WorkerConfig
from .exits import WorkerExit, worker_exit
from .launch import worker_job
from .printing import Printing, PrintingError

log = logging.getLogger("jobsup.xsnap")

COMMANDS_FD, REPLIES_FD = 3, 4
_RUNS_JAVASCRIPT = (wire.EVALUATE, wire.COMMAND, wire.SCRIPT, wire.MODULE)
_KEPT_OUTPUT = 500
# Deliveries that follow each other this closely share the keeper's limit.
_BACKSTOP_SECONDS = 0.05


class _Complaints(Observer):
    """Logs the output that has no descriptor to go to, and keeps the last to explain an exit."""

    def __init__(self) -> None:
        self.last = b""
        self._id = ""

    def starting(self, accepted: AcceptedJob) -> Job:
        self._id = accepted.id
        return accepted.job

    def output(self, stream: int, data: bytes) -> None:
        self.last = data[-_KEPT_OUTPUT:]
        log.info("%s", data.decode(errors="replace").rstrip(), extra={"job": self._id})


class Engine:
    """Every message to a worker gets one message back, or ends it."""

    def __init__(
        self,
        config: WorkerConfig,
        accepted: AcceptedJob,
        slot: Slot,
        connection: socket.socket,
        patience: float,
        complaints: _Complaints,
        printing: Printing | None,
    ) -> None:
        self.accepted = accepted
        self.channel = Channel(connection.fileno(), connection.fileno(), patience)
        self.busy = False
        """Whether it is working on a message, or waiting for a slot to do so."""
        self._config = config
        self._slot = slot
        self._connection = connection
        self._complaints = complaints
        self._printing = printing
        self._printing_turn = trio.Lock()
        self._held: list[bytes | None] = []
        """What the worker said, while what it printed before that is being passed on."""
        self._timed = bool(config.limits.wall or config.limits.cpu)
        self._allowance: Allowance | None = None
        self._asking = False
        self._backstop_set = -math.inf
        self._verdict: WorkerExit | None = None

    async def exchange(self, message: bytes) -> bytes:
        """Send a message and return the worker's next one, or raise WorkerExit."""
        # Whatever follows a query is taken for its answer, and the same delivery goes on.
        if not self._asking:
            kind = message[:1]
            self._allowance = None
            if kind not in _RUNS_JAVASCRIPT:
                if kind != wire.SNAPSHOT:
                    self.channel.send(message)
                    return await self._receive()
            elif self._timed:
                self._allowance = Allowance(self._config.limits, self._read_cpu)
        self.busy = True
        try:
            await self._slot.acquire()
            if self._timed and not self._asking:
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

    async def _read_cpu(self) -> float:
        return (await self.accepted.usage()).cpu_seconds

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
        job, setup = worker_job(config, fds)
        complaints = _Complaints()
        async with client.open_process(job, complaints, setup=setup) as accepted:
            theirs.close()
            if accepted.result is not None and accepted.result.verdict is Verdict.START_FAILED:
                raise InputError(accepted.result.detail)
            engine = Engine(config, accepted, client.slot(), ours, patience, complaints, printing)
            try:
                await engine.wait_ready()
                yield engine
            finally:
                engine.channel.detach()
