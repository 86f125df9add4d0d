"""The supervisor's end of the sockets to the warden and to each keeper."""

import marshal
import os
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import trio

assert sys.platform != "win32"

from ...base.descriptors import SPARE_AFTER_KEEPERS, leaves_spare
from ...runtime.awake import wait_awake
from ..interface import Shortage
from .keeper import messages
from .starting import Preload, start_warden

# Under glibc's threshold for mmap, which would cost two system calls per read.
_RECEIVE_SIZE = 100_000
# Only a process stuck in the kernel, as on a dead network mount, takes this long to die.
PATIENCE_SECONDS = 10
# A frame up to this size goes in one piece.
_SMALL_FRAME = 4096


def _code_stamp() -> int | None:
    try:
        return os.stat(messages.__file__).st_mtime_ns
    except OSError:
        return None


_LOADED_CODE = _code_stamp()


class KeeperGone(Exception):
    """The keeper's socket has closed."""


class KeeperLink:
    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self._socket = sock
        self._fd = sock.fileno()
        self._buffer = b""
        self._permits: int | None = None
        self._unsent = 0
        self._has_given_permits = False
        self._mid_frame = False
        self.takes_ahead = sys.platform == "linux"
        self.pid = 0
        self.jobs = 0
        """How many it has been given, not counting those sent ahead and not yet begun."""

    def tell(self, kind: int, body: bytes = b"") -> None:
        """Send a small frame about the running job. Safe in a signal handler."""
        if not self._mid_frame:
            try:
                self._socket.send(messages.frame(kind, body))
            except OSError:
                pass  # The keeper is dead or stuck, which reading from it finds out.

    async def send(self, data: bytes, fds: Sequence[int] = ()) -> None:
        """Send a whole frame. Not a checkpoint: half a frame would wedge the keeper."""
        self._mid_frame = len(data) > _SMALL_FRAME
        try:
            if fds:
                data = data[socket.send_fds(self._socket, [data], fds) :]
            while data:
                try:
                    data = data[self._socket.send(data) :]
                except BlockingIOError:
                    with trio.CancelScope(shield=True):
                        await trio.lowlevel.wait_writable(self._fd)
        except ConnectionError:
            raise KeeperGone from None
        finally:
            self._mid_frame = False

    def send_ahead(self, requests: list[bytes]) -> None:
        """They must be few and small enough to fit in the socket's buffer."""
        frame = messages.frame(messages.AHEAD, marshal.dumps(requests))
        try:
            if self._permits is not None:
                self._socket.send(frame)
            elif not leaves_spare(SPARE_AFTER_KEEPERS):
                raise BlockingIOError
            elif sys.platform == "linux":
                self._permits = os.eventfd(0, os.EFD_SEMAPHORE | os.EFD_NONBLOCK | os.EFD_CLOEXEC)
                socket.send_fds(self._socket, [frame], [self._permits])
        except OSError:
            # With no permits none of them starts, and the chain ends with the present job.
            self.takes_ahead = False
            self._unsent += len(requests)
        else:
            assert self._permits is not None
            os.write(self._permits, len(requests).to_bytes(8, sys.byteorder))
            self._has_given_permits = True

    def recall(self) -> int:
        """Take back the permits that the keeper has not used, and count them."""
        count, self._unsent = self._unsent, 0
        given, self._has_given_permits = self._has_given_permits, False
        try:
            while given and self._permits is not None and os.read(self._permits, 8):
                count += 1
        except BlockingIOError:
            pass
        return count

    def next_frame(self) -> tuple[int, bytes] | None:
        """From what has been read."""
        buffer = self._buffer
        if len(buffer) >= messages.HEADER.size:
            kind, size = messages.HEADER.unpack_from(buffer)
            end = messages.HEADER.size + size
            if len(buffer) >= end:
                self._buffer = buffer[end:]
                return kind, buffer[messages.HEADER.size : end]
        return None

    def read_nowait(self) -> None:
        try:
            data = self._socket.recv(_RECEIVE_SIZE)
        except BlockingIOError:
            return
        except ConnectionError:
            data = b""
        if not data:
            raise KeeperGone
        self._buffer += data

    async def receive(self) -> tuple[int, bytes]:
        while (frame := self.next_frame()) is None:
            await trio.lowlevel.wait_readable(self._fd)
            self.read_nowait()
        return frame

    def close(self) -> None:
        """The keeper kills what it runs, and exits."""
        _hang_up(self._socket)
        self._socket.close()
        if self._permits is not None:
            os.close(self._permits)
            self._permits = None


def _hang_up(sock: socket.socket) -> None:
    """Unlike close, this works while a forked copy of our process holds the socket too."""
    try:
        sock.shutdown(socket.SHUT_WR)
    except OSError:
        pass


async def _either_readable(*sockets: socket.socket) -> None:
    async def wait(sock: socket.socket) -> None:
        await trio.lowlevel.wait_readable(sock)
        nursery.cancel_scope.cancel()

    async with trio.open_nursery() as nursery:
        for sock in sockets:
            nursery.start_soon(wait, sock)


class WardenLink:
    def __init__(self, cgroup: str | None, preload: Preload | None) -> None:
        """Raises OSError or Shortage."""
        if _code_stamp() != _LOADED_CODE:
            raise Shortage("jobsup's files have been removed or replaced; restart it")
        self._socket, self._process = start_warden(cgroup, preload)
        self._socket.setblocking(False)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    async def new_keeper(self) -> KeeperLink:
        """One call at a time, so that the socket always has room."""
        ours, theirs = socket.socketpair()
        link = KeeperLink(ours)
        try:
            # macOS can destroy a socket that is closed while it is on its way.
            with theirs:
                socket.send_fds(self._socket, [b"k"], [theirs.fileno()])
                await _either_readable(ours, self._socket)
            with suppress(BlockingIOError):
                self._socket.recv(1)  # The warden says when the socket did not reach it.
            link.pid = marshal.loads((await link.receive())[1])
        except BaseException as error:
            link.close()
            if isinstance(error, KeeperGone | ConnectionError):
                raise Shortage("cannot start a keeper; are there too many processes?") from None
            raise
        return link

    async def aclose(self) -> None:
        """Wait for the warden to exit, which it does after its last keeper."""
        _hang_up(self._socket)
        with trio.CancelScope(shield=True):
            exit = partial(trio.lowlevel.wait_readable, self._socket)
            if not (await wait_awake(PATIENCE_SECONDS, exit)).done:
                self._process.kill()
        self._socket.close()
        self._process.wait()
