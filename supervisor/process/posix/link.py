"""The supervisor's end of the sockets to the warden and to each keeper."""

from __future__ import annotations

import marshal
import os
import socket
import subprocess
import sys
from collections.abc import Sequence

import trio

from ..interface import StartError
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
        self._permits: int | None = None
        self._unsent = 0
        self.takes_ahead = sys.platform == "linux"
        self.pid = 0
        self.jobs = 0
        """How many it has been given, not counting those sent ahead and not yet begun."""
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

    def send_ahead(self, requests: list[bytes]) -> None:
        """They must be few and small enough to fit in the socket's buffer."""
        frame = messages.frame(messages.AHEAD, marshal.dumps(requests))
        try:
            if self._permits is not None:
                self._socket.send(frame)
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

    def recall(self) -> int:
        """Take back the permits that the keeper has not used, and count them."""
        count, self._unsent = self._unsent, 0
        try:
            while self._permits is not None and os.read(self._permits, 8):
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
