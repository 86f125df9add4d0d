"""`--pipe`: cutting stdin where GNU parallel cuts it, and passing the blocks to the jobs."""

import math
import os
import re
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress

import trio

from ...runtime.threads import in_thread
from .options import Options, unescape

assert sys.platform != "win32"


def _cut(size: int, start: bytes, end: bytes, records: int | None, lines: int) -> Iterator[bytes]:
    """A block ends between an `end` and a `start`. Each begins with the input's first `lines`."""
    with open(0, "rb", closefd=False) as file:
        header = b"".join(file.readline(size) for _ in range(lines))
        header, held = (header, b"") if header.count(b"\n") == lines else (b"", header)
        at_end = False
        while not at_end:
            wanted = size - len(held) % size
            held += (data := file.read(wanted))
            at_end, done = len(data) < wanted, 0
            while records:
                found, count = done, 0
                while count < records and (found := held.find(end + start, found + 1)) >= 0:
                    count += 1
                if count < records:
                    break
                yield header + held[done : (done := found + len(end))]
            if not (records or at_end) and (found := held.rfind(end + start)) >= 0:
                done = found + len(end)
                yield from [header + held[:done]] if done else []
            held = held[done:]
            if not done:  # No record has ended, so the blocks are too small.
                size = math.ceil(size * 1.3 + 1)
        yield from [header + held] if held else []


async def _in_thread(blocks: Iterator[bytes]) -> AsyncIterator[bytes]:
    while block := await in_thread(next, blocks, b"", abandon_on_cancel=True):
        yield block


def read_blocks(options: Options) -> AsyncIterator[bytes]:
    start, end = (
        os.fsencode(unescape(options.match(name, r"(?:[^\\]|\\[tnr]|\\0(?!\d))*", default)[0]))
        for name, default in (
            ("--recstart", ""),
            ("--recend", "\n" * ("--recstart" not in options)),
        )
    )
    lines = int(re.sub(":", "1", options.match("--header", r":|\d{1,4}", "0")[0]))
    size = min(options.count("--block", 0) or 1 << 20, (1 << 31) - 1)
    return _in_thread(_cut(size, start, end, options.values_per_job, lines))


class PipedInput:
    """One job's stdin: a block, and under --round-robin those that are then sent to `more`.

    It is a pipe as in GNU parallel, since programs such as wc treat a file differently.
    """

    def __init__(self, block: bytes, nursery: trio.Nursery) -> None:
        self.size = len(block)
        self.more, self._later = trio.open_memory_channel[bytes](1)
        self._block = block
        self._nursery = nursery

    def open(self) -> int:
        """The end to read, for one attempt. The writing stops once the caller has closed it."""
        reading, writing = os.pipe()
        self._nursery.start_soon(self._write, trio.lowlevel.FdStream(writing))
        return reading

    def close(self) -> None:
        self._block = b""
        self._later.close()

    async def _write(self, pipe: trio.lowlevel.FdStream) -> None:
        async with pipe:
            with suppress(trio.BrokenResourceError, trio.ClosedResourceError):
                await pipe.send_all(self._block)
                async for block in self._later:
                    self.size += len(block)
                    await pipe.send_all(block)


async def deal(blocks: AsyncIterator[bytes], inputs: list[PipedInput]) -> None:
    """Give each input a block in turn, for as long as one of the jobs runs."""
    async for block in blocks:
        while inputs:
            turn = inputs.pop(0)
            with suppress(trio.BrokenResourceError):
                await turn.more.send(block)
                inputs.append(turn)
                break
        else:
            return
    for each in inputs:
        each.more.close()
