"""A worker as a Python program sees it, wherever its process runs."""

import hashlib
import os
import signal
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, ExitStack, asynccontextmanager

import anyio

assert sys.platform != "win32"

from ...base.files import atomic_write
from ...base.units import format_size
from ...errors import InputError
from . import snapshots, wire
from .exits import (
    SIGNALLED,
    Killed,
    ReplayError,
    SnapshotError,
    WorkerExit,
    XsnapError,
    worker_exit,
)
from .wire import Reply

Exchange = Callable[[bytes], Awaitable[bytes]]
"""Sends a message to a worker and returns its next one, or raises WorkerExit."""
OnQuery = Callable[[bytes], bytes | Awaitable[bytes]]
Start = Callable[[str | None], AbstractAsyncContextManager[Exchange]]
"""Starts a process, from a snapshot if one is named, and ends it when the block is left."""

# A worker that one of these ended crashed by itself, and would do so again.
_CRASHES = {
    SIGNALLED + number
    for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGILL, signal.SIGFPE, signal.SIGABRT)
}
# So that a delivery which always draws the kernel's out-of-memory killer is given up.
_RESTORES_PER_MESSAGE = 3
# Anything but an answer makes `issueCommand` throw.
_NO_ANSWER = wire.THROWN


def _fingerprint(reply: bytes) -> bytes:
    # The meter holds times, which never repeat.
    stable = reply.partition(b"\1")[2] if reply.startswith(wire.OK) else reply
    return reply[:1] + hashlib.sha256(stable).digest()


class Recovery:
    """What it takes to bring a killed worker back: its last snapshot, and the deliveries since."""

    def __init__(self, folder: str) -> None:
        self.snapshot: str | None = None
        """A copy of our own, since the caller may delete or replace theirs."""
        self._folder = folder
        self._steps: list[tuple[bytes, bytes]] = []

    def record(self, message: bytes, reply: bytes) -> None:
        """A command or an answer, and what the worker said next."""
        self._steps.append((message, _fingerprint(reply)))

    def begin_at(self, snapshot: str) -> None:
        """It blocks. In one thread, the copy and the steps change together or not at all."""
        kept = os.path.join(self._folder, "snapshot")
        snapshots.copy(snapshot, kept)
        self.snapshot = kept
        self._steps.clear()

    async def replay(self, exchange: Exchange) -> None:
        """Bring a worker that started from `snapshot` up to date, even into a delivery."""
        for number, (message, fingerprint) in enumerate(self._steps, 1):
            if _fingerprint(await exchange(message)) != fingerprint:
                raise ReplayError(
                    f"the restored worker gave another reply to message {number} since its "
                    "snapshot; code that reads the clock or Math.random cannot be replayed"
                )


def _message(kind: bytes, body: bytes) -> bytes:
    if len(body) >= wire.MAX_MESSAGE:
        limit = format_size(wire.MAX_MESSAGE)
        raise InputError(f"a message of {len(body)} bytes is too long; keep it under {limit}")
    return kind + body


class Worker:
    """Get one from `open_worker` or `connect`. Tasks may share it: their calls take turns.

    Cancelling a call that has reached the worker ends the worker.
    """

    _exchange: Exchange

    def __init__(self, start: Start, on_query: OnQuery | None, recovery: Recovery | None) -> None:
        self._start = start
        self._on_query = on_query
        self._recovery = recovery
        self._process = AsyncExitStack()
        self._turn = anyio.Lock(fast_acquire=True)
        self._ended: XsnapError | None = None

    async def evaluate(self, source: str) -> Reply:
        """Run JavaScript at the top level. Raises ScriptError if it throws."""
        if "\0" in source:
            raise InputError("the source holds a NUL, where the engine would stop; write \\0")
        return await self._deliver(_message(wire.EVALUATE, source.encode()))

    async def command(self, message: bytes) -> Reply:
        """Call the worker's `handleCommand`. Raises ScriptError if it throws."""
        return await self._deliver(_message(wire.COMMAND, message))

    async def snapshot(self, path: str | os.PathLike[str]) -> None:
        """Save the worker's whole state. The file appears complete and checksummed, or not."""
        path = os.path.abspath(path)
        async with self._turn:
            try:
                with ExitStack() as stack:
                    draft = stack.enter_context(atomic_write(path, durable=True)).name
                    reply = await self._send(wire.SNAPSHOT + os.fsencode(draft), record=False)
                    size = wire.parse_reply(reply).result
                    await anyio.to_thread.run_sync(snapshots.seal, draft, size)
                    if self._recovery is not None:
                        await anyio.to_thread.run_sync(self._recovery.begin_at, draft)
                    await anyio.to_thread.run_sync(stack.close)
            except OSError as error:
                raise SnapshotError(f"cannot write the snapshot {path}: {error.strerror}") from None

    async def close(self) -> None:
        """Ask the worker to exit, and raise if its exit status is not 0."""
        async with self._turn:
            try:
                await self._send(wire.QUIT, record=False)
            except WorkerExit as end:
                if end.exit_status:
                    raise

    async def _deliver(self, message: bytes) -> Reply:
        failure: Exception | None = None
        async with self._turn:
            reply = await self._send(message)
            while reply.startswith(wire.QUERY):
                answer = _NO_ANSWER
                try:
                    if self._on_query is not None and failure is None:
                        given = self._on_query(reply[1:])
                        body = await given if isinstance(given, Awaitable) else given
                        answer = _message(wire.ANSWER, body)
                except Exception as error:
                    failure = error
                except BaseException as error:
                    await self._end(error)
                    raise
                reply = await self._send(answer)
        if failure is not None:
            raise failure
        return wire.parse_reply(reply)

    async def _send(self, message: bytes, *, record: bool = True) -> bytes:
        if self._ended is not None:
            raise self._ended.with_traceback(None)
        try:
            try:
                reply = await self._exchange(message)
            except Killed as end:
                if self._recovery is None:
                    raise
                reply = await self._restore_and_send(self._recovery, message, end)
        except BaseException as error:
            await self._end(error)
            raise
        if record and self._recovery is not None:
            self._recovery.record(message, reply)
        return reply

    async def _restore_and_send(self, recovery: Recovery, message: bytes, end: Killed) -> bytes:
        for _ in range(_RESTORES_PER_MESSAGE):
            if end.exit_status in _CRASHES or self._ended is not None:
                break
            try:
                await self._launch(recovery.snapshot)
                await recovery.replay(self._exchange)
                return await self._exchange(message)
            except Killed as again:
                end = again
        raise end

    async def _launch(self, snapshot: str | None) -> None:
        await self._process.aclose()
        self._exchange = await self._process.enter_async_context(self._start(snapshot))

    async def _end(self, cause: BaseException) -> None:
        if self._ended is None:
            cut_short = XsnapError("the worker was ended when a call to it was cut short")
            self._ended = cause if isinstance(cause, XsnapError) else cut_short
        with anyio.CancelScope(shield=True):
            await self._process.aclose()


@asynccontextmanager
async def run_worker(
    start: Start, snapshot: str | os.PathLike[str] | None, on_query: OnQuery | None, recover: bool
) -> AsyncIterator[Worker]:
    path = None if snapshot is None else os.path.abspath(snapshot)
    if path is not None:
        await anyio.to_thread.run_sync(snapshots.verify, path)
    with ExitStack() as stack:
        recovery = None
        if recover:
            recovery = Recovery(stack.enter_context(tempfile.TemporaryDirectory(prefix="jobsup-")))
            if path is not None:
                await anyio.to_thread.run_sync(recovery.begin_at, path)
        worker = Worker(start, on_query, recovery)
        try:
            await worker._launch(recovery.snapshot if recovery else path)
            yield worker
        finally:
            await worker._end(worker_exit(0))
