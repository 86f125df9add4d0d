"""Cutting a byte stream into lines of bounded length. No I/O."""

from collections.abc import Iterator


class LineTooLong(Exception):
    """The peer's fault, and the end of its connection."""


class LineSplitter:
    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._partial = bytearray()

    def feed(self, data: bytes | bytearray) -> Iterator[bytes]:
        """The lines that `data` completes, without their LF. Raises LineTooLong in its turn."""
        *lines, rest = bytes(data).split(b"\n")
        for line in lines:
            if self._partial or len(line) > self._limit:
                self._hold(line)
                line = bytes(self._partial)
                self._partial.clear()
            yield line
        self._hold(rest)

    def _hold(self, data: bytes | bytearray) -> None:
        if len(self._partial) + len(data) > self._limit:
            raise LineTooLong(f"a line over {self._limit} bytes")
        self._partial += data
