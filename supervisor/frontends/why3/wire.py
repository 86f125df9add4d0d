"""Why3's lines: bytes in, requests out, and the two replies. No I/O."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...transport.lines import LineSplitter

MAX_LINE = 4 << 20

# As with C's atoi, what follows the number is ignored, and no number at all counts as zero.
_DECIMAL = re.compile(rb"\s*\+?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
_WHOLE = re.compile(rb"\s*\+?0*(\d{1,12})(?!\d)")


@dataclass(frozen=True, slots=True)
class Run:
    id: bytes
    timeout: float | None
    """CPU seconds."""
    memory: int | None
    """Bytes of address space."""
    argv: tuple[bytes, ...]
    stdin: bytes | None = None


@dataclass(frozen=True, slots=True)
class Parallel:
    count: int


@dataclass(frozen=True, slots=True)
class Interrupt:
    id: bytes


@dataclass(frozen=True, slots=True)
class Malformed:
    """A line to drop. The connection stays usable."""

    reason: str


Request = Run | Parallel | Interrupt | Malformed


def _whole(field: bytes) -> int:
    match = _WHOLE.match(field[:64])
    return int(match[1]) if match else 0


@functools.lru_cache(16)
def _limits(timeout: bytes, memory: bytes) -> tuple[float | None, int | None]:
    match = _DECIMAL.match(timeout)
    seconds = float(match[1]) if match else 0
    return seconds if 0 < seconds < math.inf else None, _whole(memory) << 20 or None


def _run(id: bytes, timeout: bytes, memory: bytes, argv: list[bytes], stdin: bytes | None) -> Run:
    return Run(id, *_limits(timeout[:64], memory[:64]), tuple(argv), stdin)


def parse(line: bytes) -> Request:
    match line.split(b";"):
        case [b"run", id, timeout, memory, *argv] if argv:
            return _run(id, timeout, memory, argv, None)
        case [b"runstdin", id, timeout, memory, *argv, stdin] if argv:
            return _run(id, timeout, memory, argv, stdin)
        case [b"parallel", count] if _whole(count):
            return Parallel(_whole(count))
        case [b"interrupt", id]:
            return Interrupt(id)
        case [b"run" | b"runstdin" | b"parallel" | b"interrupt", *_]:
            return Malformed(f"wrong fields in {line[:80]!r}")
        case _:
            return Malformed(f"unknown command in {line[:80]!r}")


class RequestReader:
    def __init__(self) -> None:
        self._lines = LineSplitter(MAX_LINE)

    def feed(self, data: bytes | bytearray) -> Iterator[Request]:
        """The requests that `data` completes. Raises LineTooLong after those before it."""
        return map(parse, self._lines.feed(data))


def started(id: bytes) -> bytes:
    return b"S;%b\n" % id


def finished(id: bytes, code: int, seconds: float, signalled: bool, file: bytes) -> bytes:
    return b"F;%b;%d;%.6f;%d;%b\n" % (id, code, seconds, signalled, file)
