"""The supervisor's end of the sockets to the warden and to each keeper."""

from __future__ import annotations

import marshal
import os
import socket
import subprocess
import sys
from collections.abc import Sequence

import trio

from .backend import StartError
from .keeper import messages

assert sys.platform != "win32"

_BOOT = "import sys; sys.path.append(sys.argv[1]); from keeper.warden import main; main()"
# Under glibc's threshold for mmap, which would cost two system calls per read.
_RECEIVE_SIZE = 100_000
# Only a process stuck in the kernel, as on a dead network mount, takes this long to die.
PATIENCE_SECONDS = 10


class KeeperGone(Exception):
    """The keeper's socket has closed."""


class KeeperLink:
    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self._socket = sock
        self._fd = sock.fileno()
        self._buffer = b""
        self.pid = 0
        self.past_cpu = 0.0
        """What the keeper's earlier jobs used, which the kernel adds to the present one's."""

    def send_nowait(self, data: bytes) -> bytes:
        """Send what fits, and return the rest."""
        try:
            return data[self._socket.send(data) :]
        except BlockingIOError:
            return data
        except ConnectionError:
            raise KeeperGone from None

    async def send(self, data: bytes, fds: Sequence[int] = ()) -> None:
        """Send a whole frame. Not a checkpoint: half a frame would wedge the keeper."""
        if fds:
            try:
                data = data[socket.send_fds(self._socket, [data], fds) :]
            except ConnectionError:
                raise KeeperGone from None
        while data and (data := self.send_nowait(data)):
            with trio.CancelScope(shield=True):
                await trio.lowlevel.wait_writable(self._fd)

    async def receive(self) -> tuple[int, bytes]:
        while True:
            buffer = self._buffer
            if len(buffer) >= messages.HEADER.size:
                kind, size = messages.HEADER.unpack_from(buffer)
                end = messages.HEADER.size + size
                if len(buffer) >= end:
                    self._buffer = buffer[end:]
                    return kind, buffer[messages.HEADER.size : end]
            await trio.lowlevel.wait_readable(self._fd)
            try:
                data = self._socket.recv(_RECEIVE_SIZE)
            except BlockingIOError:
                continue
            except ConnectionError:
                data = b""
            if not data:
                raise KeeperGone
            self._buffer += data

    def close(self) -> None:
        """The keeper kills what it runs, and exits."""
        _hang_up(self._socket)
        self._socket.close()


def _hang_up(sock: socket.socket) -> None:
    """Unlike close, this works while a forked copy of our process holds the socket too."""
    try:
        sock.shutdown(socket.SHUT_WR)
    except OSError:
        pass


class WardenLink:
    def __init__(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            try:
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", _BOOT, os.path.dirname(__file__)],
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    start_new_session=True,
                )
            except OSError:
                self._socket.close()
                raise
        self._socket.setblocking(False)
        # One request at a time, so that the socket always has room.
        self._turn = trio.Lock()

    def is_alive(self) -> bool:
        return self._process.poll() is None

    async def new_keeper(self) -> KeeperLink:
        async with self._turn:
            ours, theirs = socket.socketpair()
            link = KeeperLink(ours)
            try:
                with theirs:
                    socket.send_fds(self._socket, [b"k"], [theirs.fileno()])
                link.pid = marshal.loads((await link.receive())[1])
            except BaseException as error:
                link.close()
                if isinstance(error, KeeperGone | ConnectionError):
                    raise StartError(
                        "cannot start a keeper; are there too many processes?"
                    ) from None
                raise
            return link

    async def aclose(self) -> None:
        """Wait for the warden to exit, which it does after its last keeper."""
        _hang_up(self._socket)
        with trio.move_on_after(PATIENCE_SECONDS, shield=True) as patience:
            await trio.lowlevel.wait_readable(self._socket)
        self._socket.close()
        if patience.cancelled_caught:
            self._process.kill()
        self._process.wait()
