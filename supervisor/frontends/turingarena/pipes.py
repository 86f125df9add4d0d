"""Reading and writing non-blocking pipes.

A turn of the event loop costs more than all the rest of a call, and Trio's FdStream takes one for
each read and each write.
"""

import os
import select
import sys
import time
from typing import ClassVar

import trio

assert sys.platform != "win32"

_CHUNK = 1 << 16
# A quick peer answers within this time, and is waited for without leaving the task.
_QUICK_SECONDS = 0.0005
# The longest that such waits keep other tasks, and cancellation, from their turn.
_TURN_SECONDS = 0.003
# After a slow answer, this many are awaited through the event loop.
_SLOW_READS = 2
_FD_SETSIZE = 1024


async def read_some(fd: int) -> bytes:
    """Empty once every writer has left."""
    while True:
        await trio.lowlevel.wait_readable(fd)
        try:
            return os.read(fd, _CHUNK)
        except BlockingIOError:
            pass


class Reader:
    """One side of a rapid dialogue: try `read_if_quick`, then `read_some`."""

    # Shared, since a turn of the event loop for any reader is one for all other tasks too.
    _turn_ends: ClassVar[float] = 0.0

    def __init__(self, fd: int) -> None:
        self._fd = fd
        self._slow_reads = 0

    def read_if_quick(self) -> bytes | None:
        if self._slow_reads:
            self._slow_reads -= 1
        # `poll` takes any descriptor, but cannot wait for less than a millisecond.
        elif self._fd < _FD_SETSIZE and time.monotonic() < Reader._turn_ends:
            if select.select([self._fd], [], [], _QUICK_SECONDS)[0]:
                return os.read(self._fd, _CHUNK)
            self._slow_reads = _SLOW_READS
        return None

    async def read_some(self) -> bytes:
        data = await read_some(self._fd)
        Reader._turn_ends = time.monotonic() + _TURN_SECONDS
        return data


def write_if_room(fd: int, data: bytes | memoryview) -> int:
    """How many bytes the pipe took. Raises BrokenPipeError once the reader has left."""
    try:
        return os.write(fd, data)
    except BlockingIOError:
        return 0


async def write_all(fd: int, data: bytes) -> None:
    """Not a checkpoint when the data fits."""
    written = write_if_room(fd, data)
    while written < len(data):
        await trio.lowlevel.wait_writable(fd)
        written += write_if_room(fd, memoryview(data)[written:])


def is_ready(fd: int, events: int) -> bool:
    poller = select.poll()
    poller.register(fd, events)
    return bool(poller.poll(0))
