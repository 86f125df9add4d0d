"""Netstrings, and the replies inside them. No I/O."""

import json
import re
from dataclasses import dataclass

from ...base.units import format_size
from .exits import ScriptError, WorkerExit, XsnapError, worker_exit

MAX_MESSAGE = 128 << 20

# The first byte of a message to a worker. Only a server's socket takes RESTORE.
READY, EVALUATE, COMMAND, SCRIPT, MODULE = b"R", b"e", b"?", b"s", b"m"
SNAPSHOT, QUIT, ANSWER, RESTORE = b"w", b"q", b"/", b"r"
# The first byte of a message from it.
OK, THROWN, QUERY = b".", b"!", b"?"
# A thrown value's text holds no NUL, so JavaScript cannot pass one off as its own exit.
EXIT = THROWN + b"\0"

# As the worker's own reader does, this allows white space first, and nine digits.
_LENGTH = re.compile(rb"\s*([0-9]{0,9})(.?)", re.DOTALL)
_EXIT_NOTICE = re.compile(EXIT + rb"exit ([0-9]{1,3}): (.*)", re.DOTALL)


class WireError(XsnapError):
    """The peer's bytes are not the protocol."""

    exit_status = 2


@dataclass(frozen=True, slots=True)
class Meter:
    """The engine's own account of one delivery."""

    compute: int
    """Computrons that the delivery used."""
    allocate: int
    """Bytes that the engine holds."""
    current_heap_count: int
    timestamps: tuple[float, ...]
    """Unix times: the start, each query and its answer, and the end."""


@dataclass(frozen=True, slots=True)
class Reply:
    result: bytes
    meter: Meter


def netstring(message: bytes) -> bytes:
    return b"%d:%b," % (len(message), message)


class NetstringReader:
    """Feed it bytes in any pieces, and take whole messages."""

    def __init__(self, limit: int = MAX_MESSAGE) -> None:
        self._limit = limit
        self._buffer = bytearray()

    def feed(self, data: bytes) -> None:
        self._buffer += data

    def take(self) -> bytes | None:
        """The next message, or None if it has not all come. Raises WireError."""
        buffer = self._buffer
        if not buffer:
            return None
        header = _LENGTH.match(buffer)
        assert header is not None
        digits, colon = header.groups()
        if not colon:
            del buffer[: header.start(1)]
            return None
        if colon != b":" or not digits:
            found = bytes(buffer[header.start(1) : header.end()])
            raise WireError(f"a netstring starts with {found!r}, not up to 9 digits and a colon")
        size, start = int(digits), header.end()
        if size > self._limit:
            raise WireError(f"a netstring of {size} bytes is over {format_size(self._limit)}")
        end = start + size
        if len(buffer) <= end:
            return None
        if buffer[end] != ord(","):
            raise WireError(f"a netstring of {size} bytes does not end with a comma")
        message = bytes(buffer[start:end])
        del buffer[: end + 1]
        return message


def _engine_text(data: bytes) -> str:
    """The engine keeps strings as CESU-8: NUL takes two bytes, and each surrogate three."""
    try:
        halves = data.replace(b"\xc0\x80", b"\0").decode(errors="surrogatepass")
    except UnicodeDecodeError:
        return data.decode(errors="replace")
    return halves.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "replace")


def parse_reply(message: bytes) -> Reply:
    """The message that ends a delivery. Raises ScriptError if it threw, or WireError."""
    if message.startswith(THROWN):
        raise ScriptError(_engine_text(message[1:]))
    head, separator, result = message.partition(b"\1")
    if not (separator and head.startswith(OK)):
        raise WireError(f"the worker's reply starts with {message[:20]!r}, not with a meter")
    try:
        fields = json.loads(head[1:].decode())
        meter = Meter(
            int(fields["compute"]),
            int(fields["allocate"]),
            int(fields["currentHeapCount"]),
            tuple(map(float, fields["timestamps"])),
        )
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise WireError(f"the worker's meter cannot be read: {head[1:100]!r}") from None
    return Reply(result, meter)


def exit_notice(end: WorkerExit) -> bytes:
    """What a socket carries in place of an exit status."""
    return EXIT + str(end).encode(errors="replace")


def parse_exit_notice(message: bytes) -> WorkerExit:
    if not (notice := _EXIT_NOTICE.fullmatch(message)):
        raise WireError(f"the server's exit notice cannot be read: {message[:100]!r}")
    return worker_exit(int(notice[1]), notice[2].decode(errors="replace"))
