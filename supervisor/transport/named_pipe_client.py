"""The client's end of a named pipe, for Trio and asyncio alike."""

from __future__ import annotations

import _winapi
import errno
import math
import sys
from contextlib import suppress

import anyio
import anyio.abc

assert sys.platform == "win32"

from ..process.windows import api
from ..process.windows import headers as win
from ..process.windows.pipes import CHUNK, PEER_GONE
from .named_pipe import current_user, owner_of

# The server may learn who we are, but not act as us.
_OPENING = win.FILE_FLAG_OVERLAPPED | win.SECURITY_SQOS_PRESENT | win.SECURITY_IDENTIFICATION


class PipeClient(anyio.abc.ByteStream):
    """A thread waits for each operation, since the two libraries share no way to.

    An operation outlives a cancelled call and is taken up by the next, so no bytes are lost.
    """

    def __init__(self, handle: int) -> None:
        self._handle: int | None = handle
        self._read: _winapi.Overlapped | None = None
        self._write: _winapi.Overlapped | None = None
        self._unread = b""
        self._receiving = anyio.ResourceGuard("reading from")
        self._sending = anyio.ResourceGuard("writing to")
        self._threads = anyio.CapacityLimiter(math.inf)

    async def receive(self, max_bytes: int = CHUNK) -> bytes:
        with self._receiving:
            await anyio.lowlevel.checkpoint()
            try:
                while not self._unread:
                    if self._read is None:
                        self._read, _ = _winapi.ReadFile(self._open(), CHUNK, overlapped=True)
                    await self._complete(self._read)
                    self._unread, self._read = self._read.getbuffer() or b"", None
            except OSError as error:
                self._read = None
                if error.winerror in PEER_GONE:
                    raise anyio.EndOfStream from None
                raise anyio.BrokenResourceError from error
            data, self._unread = self._unread[:max_bytes], self._unread[max_bytes:]
            return data

    async def send(self, item: bytes) -> None:
        with self._sending:
            await anyio.lowlevel.checkpoint()
            try:
                if self._write is not None:
                    await self._complete(self._write)
                self._write, _ = _winapi.WriteFile(self._open(), item, overlapped=True)
                await self._complete(self._write)
            except OSError as error:
                self._write = None
                raise anyio.BrokenResourceError from error
            self._write = None

    async def send_eof(self) -> None:
        raise NotImplementedError("a named pipe cannot be half closed")

    async def aclose(self) -> None:
        handle, self._handle = self._handle, None
        if handle is not None:
            with anyio.CancelScope(shield=True):
                # The kernel uses an operation's buffer until it has ended.
                for operation in filter(None, (self._read, self._write)):
                    operation.cancel()
                    await self._wait(operation)
                    with suppress(OSError):
                        operation.GetOverlappedResult(False)
            api.CloseHandle(handle)

    def _open(self) -> int:
        if self._handle is None:
            raise anyio.ClosedResourceError
        return self._handle

    async def _wait(self, operation: _winapi.Overlapped) -> None:
        if api.WaitForSingleObject(operation.event, 0):
            await anyio.to_thread.run_sync(
                lambda: api.WaitForSingleObject(operation.event, win.INFINITE),
                abandon_on_cancel=True,
                limiter=self._threads,
            )

    async def _complete(self, operation: _winapi.Overlapped) -> None:
        await self._wait(operation)
        self._open()
        operation.GetOverlappedResult(False)


def connect(name: str) -> PipeClient:
    """Raises OSError: BlockingIOError if every instance of the pipe is taken just now."""
    access = win.GENERIC_READ | win.GENERIC_WRITE
    try:
        handle = api.CreateFileW(name, access, 0, None, win.OPEN_EXISTING, _OPENING, None)
    except OSError as error:
        if error.winerror == win.ERROR_PIPE_BUSY:
            raise BlockingIOError(errno.EAGAIN, error.strerror) from None
        raise
    try:
        # Anyone can take a name that is free, and would then be sent our commands.
        if owner_of(handle) != current_user():
            raise PermissionError(errno.EACCES, "the pipe belongs to another user", name)
        return PipeClient(handle)
    except BaseException:
        api.CloseHandle(handle)
        raise
