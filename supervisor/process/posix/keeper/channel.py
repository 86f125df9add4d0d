"""A keeper's end of its socket. Sending never waits for long, since the supervisor may be stopped.

What the supervisor does not take waits in memory, and beyond a little of that in a nameless file.
"""

import ctypes
import os
import select
import socket
import sys
import time

assert sys.platform != "win32"

from . import family, messages

_FD_SPACE = socket.CMSG_SPACE(4 * messages.MAX_FDS)
_PIECE = 1 << 17
# A supervisor that takes something this often sets the pace, as any reader of a pipe does.
_PATIENCE = 0.005
# From this backlog on, more is asked of the job's patience, and less of the disk.
_LARGE_BACKLOG, _LONG_PATIENCE = 64 << 20, 0.03
_PUNCH_HOLE = 3


def _nameless_file() -> int:
    failure = OSError()
    for folder in filter(None, (os.environ.get("TMPDIR"), "/var/tmp", "/tmp")):
        path = f"{folder}/jobsup-{os.urandom(8).hex()}"
        try:
            fd = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            failure = error
        else:
            os.unlink(path)
            return fd
    raise failure


class Channel:
    """Its methods raise ConnectionError once the supervisor has hung up or died."""

    def __init__(self, sock: socket.socket, supervisor: int | None) -> None:
        """`supervisor` is a descriptor that turns readable when that dies."""
        self.fd = sock.fileno()
        self.supervisor = supervisor
        self.backlog = 0
        self.is_full = False
        """Whether the backlog has had to stay in memory."""
        self._socket = sock
        self._room = select.poll()
        self._room.register(sock, select.POLLOUT)
        if supervisor is not None:
            self._room.register(supervisor, select.POLLIN)
        # The backlog is the head, then the file from `_read` to `_written`, then the tail.
        self._head, self._tail = b"", bytearray()
        self._file = -1
        self._read = self._written = 0
        self._progress = 0.0

    def receive(self) -> tuple[int, bytes, list[int]]:
        header, control, _, _ = self._socket.recvmsg(
            messages.HEADER.size, _FD_SPACE, socket.MSG_WAITALL
        )
        kind, size = messages.HEADER.unpack(self._complete(header, messages.HEADER.size))
        fds = memoryview(control[0][2]).cast("i").tolist() if control else []
        return kind, self._complete(b"", size), fds

    def _complete(self, data: bytes, size: int) -> bytes:
        while len(data) < size:
            more = self._socket.recv(size - len(data), socket.MSG_WAITALL)
            if not more:
                raise ConnectionResetError
            data += more
        return data

    def send(self, kind: int, body: bytes) -> None:
        data = messages.frame(kind, body)
        if not self.backlog:
            if not (data := data[self._send_some(data) :]):
                return
            self._progress = time.monotonic()
        self._tail += data
        self.backlog += len(data)
        patience = _PATIENCE if self.backlog < _LARGE_BACKLOG else _LONG_PATIENCE
        # Twice as much goes out as came in, so that the backlog shrinks when it can.
        target = max(self.backlog - 2 * len(data), 0)
        while self.backlog > target and self._has_room(
            max(self._progress + patience - time.monotonic(), 0)
        ):
            self.send_backlog()
        if len(self._tail) > _PIECE and not self.is_full:
            self._spill()

    def flush(self) -> None:
        """For when no job runs, so that waiting does no harm."""
        while self.backlog:
            self._has_room(None)
            self.send_backlog()

    def send_backlog(self) -> None:
        """As much as fits."""
        while self.backlog:
            self._head = self._head or self._next_piece()
            if not (sent := self._send_some(self._head)):
                return
            self._head = self._head[sent:]
            self.backlog -= sent
            self._progress = time.monotonic()
        self.is_full = False
        if self._file >= 0:
            os.close(self._file)
            self._file, self._read, self._written = -1, 0, 0

    def _send_some(self, data: bytes) -> int:
        try:
            return self._socket.send(data, socket.MSG_DONTWAIT)
        except BlockingIOError:
            return 0

    def _has_room(self, seconds: float | None) -> bool:
        ready = self._room.poll(seconds and 1000 * seconds)
        if any(fd == self.supervisor for fd, _ in ready):
            raise ConnectionResetError
        return bool(ready)

    def _spill(self) -> None:
        try:
            if self._file < 0:
                self._file = _nameless_file()
            while self._tail:
                written = os.pwrite(self._file, self._tail, self._written)
                self._written += written
                del self._tail[:written]
        except OSError:
            self.is_full = True

    def _next_piece(self) -> bytes:
        if self._read == self._written:
            piece, self._tail = bytes(self._tail), bytearray()
            return piece
        piece = os.pread(self._file, min(_PIECE, self._written - self._read), self._read)
        if sys.platform == "linux":
            span = map(ctypes.c_int64, (self._read, len(piece)))
            family.libc.fallocate(self._file, _PUNCH_HOLE, *span)
        self._read += len(piece)
        return piece
