"""The protocol's requests and replies, as frozen data, and their bytes. No I/O.

Integers are big-endian, and nothing is delimited.
"""

import enum
import struct
from collections.abc import Generator
from dataclasses import dataclass
from typing import Generic, TypeVar, assert_never

from .timing import Timing

MAX_LENGTH = 16 << 20
"""Bytes in a string, and in all the strings of a command."""
MAX_ARGUMENTS = 1 << 18
MAX_REPLY = 1 << 30
NO_EXIT_CODE = 0xFFFF
"""Recorded for a run that did not end by a plain exit."""

_COUNT = struct.Struct(">I")
_ID = struct.Struct(">Q")
_TIMING = struct.Struct(">QIB")
_RUN = struct.Struct(">qH")

T = TypeVar("T")
Parser = Generator[int, bytes, T]
"""Yields how many bytes it needs next, is sent exactly those, and returns its value."""


class Stream(enum.StrEnum):
    STDOUT = "stdout"
    STDERR = "stderr"


@dataclass(frozen=True, slots=True)
class Task:
    id: int
    timing: Timing
    argv: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Run:
    time: int
    """Seconds since the epoch."""
    exit_code: int


@dataclass(frozen=True, slots=True)
class List:
    pass


@dataclass(frozen=True, slots=True)
class Create:
    timing: Timing
    argv: tuple[bytes, ...]


@dataclass(frozen=True, slots=True)
class Remove:
    id: int


@dataclass(frozen=True, slots=True)
class GetRuns:
    id: int


@dataclass(frozen=True, slots=True)
class GetOutput:
    id: int
    stream: Stream


@dataclass(frozen=True, slots=True)
class Terminate:
    pass


Request = List | Create | Remove | GetRuns | GetOutput | Terminate


@dataclass(frozen=True, slots=True)
class Done:
    pass


@dataclass(frozen=True, slots=True)
class Created:
    id: int


@dataclass(frozen=True, slots=True)
class Tasks:
    tasks: tuple[Task, ...]


@dataclass(frozen=True, slots=True)
class Runs:
    runs: tuple[Run, ...]


@dataclass(frozen=True, slots=True)
class Output:
    data: bytes


class Refusal(enum.Enum):
    NOT_FOUND = b"NF"
    NEVER_RUN = b"NR"
    # The protocol has no code for these two, but a client that got no reply would wait for
    # ever, and take the next client's.
    BAD_REQUEST = b"BR"
    STATE_FAILED = b"IO"


Reply = Done | Created | Tasks | Runs | Output | Refusal


class ProtocolError(Exception):
    """The peer sent what the protocol does not allow."""


class BadCommandError(ProtocolError):
    """A command arrived whole but cannot be run. The next message starts right after it."""


class Decoder(Generic[T]):
    """Runs one parser over bytes that arrive in pieces. After a value or an error it is spent."""

    def __init__(self, parser: Parser[T]) -> None:
        self._parser = parser
        self._needed = next(parser)
        self.unread = bytearray()

    def feed(self, data: bytes) -> T | None:
        """The value, once it is complete. What follows it stays in `unread`."""
        unread = self.unread
        unread += data
        try:
            while len(unread) >= self._needed:
                field = bytes(unread[: self._needed])
                del unread[: self._needed]
                self._needed = self._parser.send(field)
        except StopIteration as end:
            value: T = end.value
            return value
        return None


def decode(parser: Parser[T], data: bytes) -> T:
    """The value that is all of `data`."""
    decoder = Decoder(parser)
    if (value := decoder.feed(data)) is None:
        raise ProtocolError("it is cut short")
    if decoder.unread:
        raise ProtocolError(f"{len(decoder.unread)} stray bytes follow it")
    return value


def _parse_number(layout: struct.Struct) -> Parser[int]:
    return int.from_bytes((yield layout.size), "big")


def _parse_string(room: int) -> Parser[bytes]:
    length = yield from _parse_number(_COUNT)
    if length > room:
        raise ProtocolError(f"a length of {length} takes it over {MAX_LENGTH >> 20} MiB")
    return (yield length)


def decode_timing(data: bytes) -> Timing:
    if len(data) != _TIMING.size:
        raise ProtocolError(f"a timing has {_TIMING.size} bytes, not {len(data)}")
    return Timing(*_TIMING.unpack(data))


def parse_command() -> Parser[tuple[bytes, ...]]:
    count = yield from _parse_number(_COUNT)
    if count > MAX_ARGUMENTS:
        raise ProtocolError(f"ARGC is {count}, over the limit of {MAX_ARGUMENTS}")
    argv, room = [], MAX_LENGTH
    for _ in range(count):
        argv.append((yield from _parse_string(room)))
        room -= len(argv[-1])
    return tuple(argv)


def _parse_create() -> Parser[Create]:
    timing = decode_timing((yield _TIMING.size))
    argv = yield from parse_command()
    if not argv:
        raise BadCommandError("ARGC is 0")
    if not argv[0]:
        raise BadCommandError("the command's name is empty")
    if any(b"\0" in argument for argument in argv):
        raise BadCommandError("an argument holds a NUL byte")
    return Create(timing, argv)


def parse_request() -> Parser[Request]:
    match opcode := (yield 2):
        case b"LS":
            return List()
        case b"CR":
            return (yield from _parse_create())
        case b"RM":
            return Remove((yield from _parse_number(_ID)))
        case b"TX":
            return GetRuns((yield from _parse_number(_ID)))
        case b"SO":
            return GetOutput((yield from _parse_number(_ID)), Stream.STDOUT)
        case b"SE":
            return GetOutput((yield from _parse_number(_ID)), Stream.STDERR)
        case b"TM" | b"KI":  # the specification gives both
            return Terminate()
    raise ProtocolError(f"the opcode 0x{opcode.hex()} is unknown")


def _parse_task() -> Parser[Task]:
    id = yield from _parse_number(_ID)
    timing = decode_timing((yield _TIMING.size))
    return Task(id, timing, (yield from parse_command()))


def parse_reply(request: Request) -> Parser[Reply]:
    """A reply does not say what it answers, so its shape comes from the request."""
    if (kind := (yield 2)) == b"ER":
        code = yield 2
        try:
            return Refusal(code)
        except ValueError:
            raise ProtocolError(f"the error code 0x{code.hex()} is unknown") from None
    if kind != b"OK":
        raise ProtocolError(f"the reply type 0x{kind.hex()} is unknown")
    match request:
        case List():
            tasks = []
            for _ in range((yield from _parse_number(_COUNT))):
                tasks.append((yield from _parse_task()))
            return Tasks(tuple(tasks))
        case Create():
            return Created((yield from _parse_number(_ID)))
        case GetRuns():
            packed = yield (yield from _parse_number(_COUNT)) * _RUN.size
            return Runs(tuple(Run(*fields) for fields in _RUN.iter_unpack(packed)))
        case GetOutput():
            return Output((yield from _parse_string(MAX_LENGTH)))
        case Remove() | Terminate():
            return Done()
    assert_never(request)


def _encode_string(data: bytes) -> bytes:
    return _COUNT.pack(len(data)) + data


def encode_timing(timing: Timing) -> bytes:
    return _TIMING.pack(timing.minutes, timing.hours, timing.days)


def encode_command(argv: tuple[bytes, ...]) -> bytes:
    return _COUNT.pack(len(argv)) + b"".join(map(_encode_string, argv))


def encode_request(request: Request) -> bytes:
    match request:
        case List():
            return b"LS"
        case Create(timing, argv):
            return b"CR" + encode_timing(timing) + encode_command(argv)
        case Remove(id):
            return b"RM" + _ID.pack(id)
        case GetRuns(id):
            return b"TX" + _ID.pack(id)
        case GetOutput(id, stream):
            return (b"SO" if stream is Stream.STDOUT else b"SE") + _ID.pack(id)
        case Terminate():
            return b"TM"
    assert_never(request)


def _encode_task(task: Task) -> bytes:
    return _ID.pack(task.id) + encode_timing(task.timing) + encode_command(task.argv)


def encode_reply(reply: Reply) -> bytes:
    match reply:
        case Refusal():
            return b"ER" + reply.value
        case Done():
            return b"OK"
        case Created(id):
            return b"OK" + _ID.pack(id)
        case Tasks(tasks):
            return b"OK" + _COUNT.pack(len(tasks)) + b"".join(map(_encode_task, tasks))
        case Runs(runs):
            packed = b"".join(_RUN.pack(run.time, run.exit_code) for run in runs)
            return b"OK" + _COUNT.pack(len(runs)) + packed
        case Output(data):
            return b"OK" + _encode_string(data)
    assert_never(reply)
