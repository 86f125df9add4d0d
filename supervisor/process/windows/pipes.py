"""Our end of a named pipe, on Trio's overlapped I/O."""

import os
import sys
from ctypes import byref, c_uint32

import trio

assert sys.platform == "win32"

from . import api
from . import headers as win

PREFIX = "\\\\.\\pipe\\"
CHUNK = 1 << 16
PEER_GONE = (win.ERROR_BROKEN_PIPE, win.ERROR_NO_DATA, win.ERROR_PIPE_NOT_CONNECTED)


def create_pipe(
    name: str, mode: int, instances: int, security: win.SECURITY_ATTRIBUTES | None = None
) -> int:
    """The serving end of a pipe of bytes, for this machine only."""
    mode |= win.FILE_FLAG_OVERLAPPED
    kind = win.PIPE_TYPE_BYTE | win.PIPE_REJECT_REMOTE_CLIENTS
    attributes = None if security is None else byref(security)
    handle: int = api.CreateNamedPipeW(name, mode, kind, instances, CHUNK, CHUNK, 0, attributes)
    return handle


class PipeStream(trio.abc.Stream):
    """Takes over a handle from `create_pipe`."""

    def __init__(self, handle: int) -> None:
        self._handle: int | None = handle
        self.reads = 0
        try:
            trio.lowlevel.register_with_iocp(handle)
        except BaseException:
            self.close()
            raise

    @property
    def handle(self) -> int:
        if self._handle is None:
            raise trio.ClosedResourceError("the pipe is closed")
        return self._handle

    def waiting_bytes(self) -> int:
        """How many `receive_some` could return without waiting. Any thread may ask."""
        available = c_uint32()
        try:
            api.PeekNamedPipe(self.handle, None, 0, None, byref(available), None)
        except OSError:
            return 0
        return available.value

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        if max_bytes is not None and max_bytes < 1:
            raise ValueError("max_bytes must be 1 or more")
        buffer = bytearray(max_bytes or CHUNK)
        try:
            # A peer's write of no bytes can end a read, and is not the end of the stream.
            while not (size := await trio.lowlevel.readinto_overlapped(self.handle, buffer)):
                pass
        except OSError as error:
            if self._handle is not None and error.winerror in PEER_GONE:
                await trio.lowlevel.checkpoint()
                return b""
            raise self._failure(error) from error
        self.reads += 1
        return bytes(memoryview(buffer)[:size])

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        if not data:
            await self.wait_send_all_might_not_block()
            return
        try:
            await trio.lowlevel.write_overlapped(self.handle, data)
        except OSError as error:
            raise self._failure(error) from error

    async def wait_send_all_might_not_block(self) -> None:
        """Windows cannot tell, and the interface allows an early return."""
        if self._handle is None:
            raise trio.ClosedResourceError("the pipe is closed")
        await trio.lowlevel.checkpoint()

    def close(self) -> None:
        """The peer can still read what was sent."""
        handle, self._handle = self._handle, None
        if handle is not None:
            api.CloseHandle(handle)

    async def aclose(self) -> None:
        self.close()
        await trio.lowlevel.checkpoint()

    def _failure(self, error: OSError) -> Exception:
        if self._handle is None:
            return trio.ClosedResourceError("another task closed the pipe")
        return trio.BrokenResourceError(f"the pipe is broken: {error.strerror}")


def open_output_pipe() -> tuple[PipeStream, int]:
    """A stream, and a plain handle that writes to it. Anonymous pipes cannot be overlapped."""
    name = f"{PREFIX}jobsup-output-{os.urandom(16).hex()}"
    mode = win.PIPE_ACCESS_INBOUND | win.FILE_FLAG_FIRST_PIPE_INSTANCE
    stream = PipeStream(create_pipe(name, mode, 1))
    try:
        access = win.GENERIC_WRITE | win.FILE_READ_ATTRIBUTES
        return stream, api.CreateFileW(name, access, 0, None, win.OPEN_EXISTING, 0, None)
    except BaseException:
        stream.close()
        raise
