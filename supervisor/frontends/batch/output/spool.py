"""Output that waits to be printed: a little in memory, the rest in one nameless file."""

import threading
from array import array
from collections.abc import Iterator
from typing import IO

_BLOCK = 1 << 16


class Overflow:
    """Blocks in a temporary file, reused once they are read. Safe to share between threads."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._free = array("I")
        self._blocks = 0
        self._lock = threading.Lock()

    def put(self, data: bytes | bytearray) -> tuple[int, int]:
        with self._lock:
            if self._file is None:
                import tempfile

                self._file = tempfile.TemporaryFile(prefix="jobsup-")  # noqa: SIM115
            if not self._free:
                self._free.append(self._blocks)
                self._blocks += 1
            block = self._free.pop()
            self._file.seek(block * _BLOCK)
            self._file.write(data)
            self._file.flush()
            return block, len(data)

    def take(self, block: int, size: int) -> bytes:
        with self._lock:
            assert self._file is not None
            self._free.append(block)
            self._file.seek(block * _BLOCK)
            return self._file.read(size)

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                try:
                    self._file.close()
                except OSError:
                    pass  # It repeats a write whose failure has been reported.


class Spool:
    """A job's stdout and stderr, written in pieces and read once."""

    __slots__ = ("_blocks", "_overflow", "_tails")

    def __init__(self, overflow: Overflow) -> None:
        self._overflow = overflow
        # Each block's number, then its size. A list of pairs would take megabytes per gigabyte.
        self._blocks: dict[int, array[int]] = {}
        self._tails: dict[int, bytearray] = {}

    def write(self, stream: int, data: bytes) -> None:
        tail = self._tails.setdefault(stream, bytearray())
        tail += data
        while len(tail) >= _BLOCK:
            self._spill(stream, tail)

    def leave_memory(self) -> None:
        for stream, tail in self._tails.items():
            if tail:
                self._spill(stream, tail)

    def chunks(self, stream: int) -> Iterator[bytes]:
        numbers = iter(self._blocks.pop(stream, ()))
        for block, size in zip(numbers, numbers, strict=True):
            yield self._overflow.take(block, size)
        if tail := self._tails.pop(stream, None):
            yield bytes(tail)

    def discard(self) -> None:
        for stream in list(self._tails):
            for _ in self.chunks(stream):
                pass

    def _spill(self, stream: int, tail: bytearray) -> None:
        self._blocks.setdefault(stream, array("I")).extend(self._overflow.put(tail[:_BLOCK]))
        del tail[:_BLOCK]
