"""Output that waits to be printed: a little in memory, the rest in one nameless file."""

import threading
from array import array
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

_BLOCK = 1 << 16


class Overflow:
    """Blocks in a temporary file, reused once they are read. Safe to share between threads.

    Small pieces share a block.
    """

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._free = array("I")
        self._unread = array("I")  # how many pieces each block holds
        self._filling, self._filled = -1, _BLOCK
        self._lock = threading.Lock()

    def put(self, data: bytes | bytearray) -> tuple[int, int]:
        """Keep up to a block's worth. Returns the offset and the size to take it by."""
        with self._lock:
            if self._file is None:
                import tempfile

                self._file = tempfile.TemporaryFile(prefix="jobsup-")  # noqa: SIM115
            offset = self._room_for(len(data))
            self._unread[offset // _BLOCK] += 1
            self._file.seek(offset)
            self._file.write(data)
            self._file.flush()
            return offset, len(data)

    def take(self, offset: int, size: int) -> bytes:
        with self._lock:
            assert self._file is not None
            block = offset // _BLOCK
            self._unread[block] -= 1
            if not self._unread[block]:
                self._free.append(block)
                if block == self._filling:
                    self._filled = _BLOCK
            self._file.seek(offset)
            return self._file.read(size)

    def _room_for(self, size: int) -> int:
        if size > _BLOCK // 2:
            return self._new_block() * _BLOCK
        if self._filled + size > _BLOCK:
            self._filling, self._filled = self._new_block(), 0
        self._filled += size
        return self._filling * _BLOCK + self._filled - size

    def _new_block(self) -> int:
        if self._free:
            return self._free.pop()
        self._unread.append(0)
        return len(self._unread) - 1

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                with suppress(OSError):  # It repeats a write whose failure has been reported.
                    self._file.close()


class Spool:
    """A job's stdout and stderr, written in pieces and read once."""

    __slots__ = ("_blocks", "_overflow", "_tails")

    def __init__(self, overflow: Overflow) -> None:
        self._overflow = overflow
        # Each piece's offset, then its size. A list of pairs would take megabytes per gigabyte.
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
        for offset, size in zip(numbers, numbers, strict=True):
            yield self._overflow.take(offset, size)
        if tail := self._tails.pop(stream, None):
            yield bytes(tail)

    def discard(self) -> None:
        for stream in list(self._tails):
            for _ in self.chunks(stream):
                pass

    def _spill(self, stream: int, tail: bytearray) -> None:
        self._blocks.setdefault(stream, array("Q")).extend(self._overflow.put(tail[:_BLOCK]))
        del tail[:_BLOCK]
