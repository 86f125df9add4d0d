"""Reading and writing non-blocking pipes.

Trio's FdStream takes a turn of the event loop for each write, which would halve the rate of calls.
"""

import os
import sys

import trio

assert sys.platform != "win32"

_CHUNK = 1 << 16


async def read_some(fd: int) -> bytes:
    """Empty once every writer has left."""
    while True:
        await trio.lowlevel.wait_readable(fd)
        try:
            return os.read(fd, _CHUNK)
        except BlockingIOError:
            pass


async def write_all(fd: int, data: bytes) -> None:
    """Not a checkpoint when the data fits. Raises BrokenPipeError once the reader has left."""
    rest = memoryview(data)
    while rest:
        try:
            rest = rest[os.write(fd, rest) :]
        except BlockingIOError:
            await trio.lowlevel.wait_writable(fd)
