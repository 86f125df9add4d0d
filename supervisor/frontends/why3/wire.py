"""Why3's lines: bytes in, requests out, and the two replies. No I/O.

One exchange is jobsup's own: a relay opens with `Hello`, and a shared server answers `WELCOME`.
"""

import base64
import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ...transport.lines import LineSplitter

MAX_LINE = 4 << 20
WELCOME = b"jobsup;1\n"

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


@dataclass(frozen=True, slots=True)
class Hello:
    """Where, and with what, a relay's jobs are to run."""

    cwd: bytes
    inode: int
    """That of `cwd`, which shows whether the server sees the same directory."""
    file_name: bytes
    """How the names of its output files start."""
    env: tuple[bytes, ...]
    """Each is NAME=VALUE."""


Request = Run | Parallel | Interrupt | Hello | Malformed


@dataclass(frozen=True, slots=True)
class Started:
    id: bytes


@dataclass(frozen=True, slots=True)
class Finished:
    id: bytes
    code: int
    seconds: float
    signalled: bool
    file: bytes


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


def _hello(encoded: bytes) -> Hello | Malformed:
    try:
        cwd, inode, file_name, *env = base64.b64decode(encoded, validate=True).split(b"\0")
        if file_name.isalnum():
            return Hello(cwd, int(inode), file_name, tuple(env))
    except ValueError:
        pass
    return Malformed("wrong fields in a relay's first line")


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
        case [b"jobsup", b"1", encoded]:
            return _hello(encoded)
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


def hello(greeting: Hello) -> bytes:
    fields = (greeting.cwd, b"%d" % greeting.inode, greeting.file_name, *greeting.env)
    return b"jobsup;1;%b\n" % base64.b64encode(b"\0".join(fields))


def run(id: bytes, request: Run) -> bytes:
    """The same request under another id."""
    limits = b"%r;%d" % (request.timeout or 0, (request.memory or 0) >> 20)
    if request.stdin is None:
        return b";".join((b"run", id, limits, *request.argv)) + b"\n"
    return b";".join((b"runstdin", id, limits, *request.argv, request.stdin)) + b"\n"


def interrupt(id: bytes) -> bytes:
    return b"interrupt;%b\n" % id


def parse_reply(line: bytes) -> Started | Finished:
    """Raises ValueError for anything else."""
    match line.split(b";", 5):
        case [b"S", id]:
            return Started(id)
        case [b"F", id, code, seconds, b"0" | b"1" as flag, file] if file:
            return Finished(id, int(code), float(seconds), flag == b"1", file)
    raise ValueError(f"it sent {line[:80]!r}")
