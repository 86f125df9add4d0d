"""Passing a pipe on to a job as its stdin, and recording what the job reads of it.

Nothing is taken from the pipe before the job has read it, since the rest belongs to whoever reads
next, such as the shell loop that started jobsup. So the job gets a pipe that holds one page. Its
next piece is copied there without being taken, and is taken once that pipe is empty again. Where a
source cannot be copied from, as on macOS, the piece is taken first.

The *record* is a file. Its head is for the stamp of what the last attempt has read. After that come
the bytes that have been taken from the source and kept, which the next attempt gets first.
"""

import ctypes
import fcntl
import os
import select
import socket
import stat
import sys
import termios

assert sys.platform != "win32"

from . import family

RECORD_HEAD = 64
_PIECE = 4096


def stamp_of(size: int, whole: bool, digest: str) -> str:
    """So many bytes, which were all of it (=) or its start (+). Empty for no input."""
    return f"{size}{'=' if whole else '+'}{digest}" if size or not whole else ""


class Feed:
    """Its methods raise OSError if the source cannot be read, or the record written."""

    def __init__(self, source: int, record: int, *, keeps: bool) -> None:
        """It uses the two descriptors until `finish`. The caller closes `job_end`."""
        from hashlib import blake2b  # Few jobs need it, and it makes a keeper larger.

        self._source, self._record, self._keeps = source, record, keeps
        self._mode = os.fstat(source).st_mode if sys.platform == "linux" else 0
        self._size = self._offered = 0
        self._in_hand = b""
        """The piece on offer, if it is no longer in the source."""
        self._digest = blake2b(digest_size=16)
        self._has_ended = False
        self._readable = select.poll()
        self._readable.register(source, select.POLLIN)
        self.job_end, self._our_end = os.pipe()
        if sys.platform == "linux":
            fcntl.fcntl(self._our_end, fcntl.F_SETPIPE_SZ, _PIECE)
        self.awaited: tuple[int, int] | None = self._our_end, select.POLLOUT
        """The descriptor and the event upon which to call `advance`."""

    def advance(self) -> None:
        self._take(self._offered)
        self.awaited = self._our_end, select.POLLOUT
        if kept := os.pread(self._record, _PIECE, RECORD_HEAD + self._size):
            self._in_hand, self._offered = kept, os.write(self._our_end, kept)
        elif not self._readable.poll(0):
            self.awaited = self._source, select.POLLIN
        elif not self._offer():
            self._has_ended, self.awaited = True, None
            os.close(self._our_end)

    def finish(self) -> None:
        """Once the job is dead, and before `job_end` is closed."""
        unread = int.from_bytes(
            fcntl.ioctl(self.job_end, termios.FIONREAD, bytes(4)), sys.byteorder
        )
        self._take(max(self._offered - unread, 0))
        stamp = stamp_of(self._size, self._has_ended, self._digest.hexdigest())
        os.pwrite(self._record, stamp.encode().ljust(RECORD_HEAD), 0)

    def close(self) -> None:
        if not self._has_ended:
            os.close(self._our_end)

    def _offer(self) -> int:
        """Put the source's next piece into the job's pipe, and return its size."""
        if sys.platform == "linux" and stat.S_ISFIFO(self._mode):
            size = ctypes.c_size_t(_PIECE)
            copied = family.libc.tee(self._source, self._our_end, size, os.SPLICE_F_NONBLOCK)
            if copied < 0:
                number = ctypes.get_errno()
                raise OSError(number, os.strerror(number))
            self._offered = copied
        elif stat.S_ISSOCK(self._mode):
            with socket.socket(fileno=os.dup(self._source)) as peer:
                self._offered = os.write(self._our_end, peer.recv(_PIECE, socket.MSG_PEEK))
        else:
            self._in_hand = self._read(_PIECE)
            self._offered = os.write(self._our_end, self._in_hand)
        return self._offered

    def _take(self, count: int) -> None:
        """The job has read so much of what was on offer."""
        data = self._in_hand[:count] if self._in_hand or not count else self._read(count)
        self._digest.update(data)
        self._size += len(data)
        self._in_hand, self._offered = b"", 0

    def _read(self, count: int) -> bytes:
        # Another reader of the source may have been quicker, and a keeper must never block.
        data = os.read(self._source, count) if self._readable.poll(0) else b""
        written = 0
        while self._keeps and written < len(data):
            written += os.pwrite(self._record, data[written:], RECORD_HEAD + self._size + written)
        return data
