"""Cutting a stream into whole lines, in bounded memory."""

from collections.abc import Iterable, Iterator

LONGEST_LINE = 64 << 10


class Lines:
    """Of a longer line than LONGEST_LINE, only so much is passed on."""

    def __init__(self) -> None:
        self._begun = b""

    def feed(self, data: bytes) -> Iterator[bytes]:
        """Blocks of the lines that are now complete, each ending in a newline."""
        for start in range(0, len(data), LONGEST_LINE):
            first, newline, rest = data[start : start + LONGEST_LINE].partition(b"\n")
            self._begun += first[: LONGEST_LINE - len(self._begun)]
            if newline:
                whole = rest.rfind(b"\n") + 1
                block, self._begun = self._begun + newline + rest[:whole], rest[whole:]
                yield block

    def end(self) -> Iterator[bytes]:
        """The last line, if it has no newline."""
        if self._begun:
            yield from self.feed(b"\n")


def blocks_of(chunks: Iterable[bytes]) -> Iterator[bytes]:
    lines = Lines()
    for chunk in chunks:
        yield from lines.feed(chunk)
    yield from lines.end()
