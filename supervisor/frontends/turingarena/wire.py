"""The lines between evaluator and driver: bytes to requests, replies to bytes. No I/O."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

# Also keeps an integer under the 4,300 digits that Python will convert.
MAX_LINE = 4096
MAX_REQUEST_BYTES = 256 << 20
MAX_VALUES = 10_000_000
MAX_DEPTH = 32
MAX_MESSAGE = 1000
# The C++ client reads the memory figure into an int.
_MAX_MEMORY = 2**31 - 1

PROMPT = b"0\n"

Value: TypeAlias = "int | list[Value]"
T = TypeVar("T")
_Reading = Generator[None, bytes, T]
"""Each `yield` takes the next line."""


class WireError(Exception):
    """The evaluator sent something that is no request. Nothing after it can be trusted."""


@dataclass(frozen=True, slots=True)
class Wait:
    kill: bool


@dataclass(frozen=True, slots=True)
class Call:
    name: str
    arguments: list[Value]
    returns: bool
    arities: tuple[int, ...]
    """How many parameters each of the evaluator's callbacks takes."""
    size: int = 0
    """How many integers and arrays the arguments hold."""


@dataclass(frozen=True, slots=True)
class CallbackReturn:
    value: int | None


@dataclass(frozen=True, slots=True)
class Checkpoint:
    pass


@dataclass(frozen=True, slots=True)
class Exit:
    pass


# Only our own library for evaluators sends the next three.


@dataclass(frozen=True, slots=True)
class Measure:
    """As a wait, with two more figures: the present memory, and user time since AllowCpu."""


@dataclass(frozen=True, slots=True)
class AllowCpu:
    seconds: float


@dataclass(frozen=True, slots=True)
class Exceeded:
    """The submission went over a limit of the evaluator's."""

    is_memory: bool
    detail: str


Request = Wait | Call | CallbackReturn | Checkpoint | Exit | Measure | AllowCpu | Exceeded


def _unexpected(line: bytes, wanted: str) -> WireError:
    return WireError(f"expected {wanted}, got {line[:40].decode(errors='replace')!r}")


def _integer(line: bytes, wanted: str) -> int:
    try:
        return int(line)
    except ValueError:
        raise _unexpected(line, wanted) from None


def _flag(line: bytes, wanted: str) -> bool:
    if line not in (b"0", b"1"):
        raise _unexpected(line, f"0 or 1 for {wanted}")
    return line == b"1"


class RequestReader:
    """`feed` it bytes, then call `next_request` until that gives None. Both raise WireError."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self._next = 0
        self._unfinished = b""
        self._bytes = 0
        self._values = 0
        self._reading: _Reading[Request] | None = None

    def feed(self, data: bytes) -> None:
        self._bytes += len(data)
        lines = (self._unfinished + data).split(b"\n")
        if self._bytes > MAX_LINE and max(map(len, lines)) > MAX_LINE:
            raise WireError(f"a line is longer than {MAX_LINE} bytes")
        if self._bytes > MAX_REQUEST_BYTES:
            raise WireError(f"a request is longer than {MAX_REQUEST_BYTES >> 20}M")
        self._unfinished = lines.pop()
        self._lines = self._lines[self._next :] + lines
        self._next = 0

    def next_request(self) -> Request | None:
        lines = self._lines
        try:
            while self._next < len(lines):
                if self._reading is None:
                    self._reading = self._request()
                    next(self._reading)
                self._next += 1
                self._reading.send(lines[self._next - 1].strip())
        except StopIteration as done:
            self._reading = None
            self._values = 0
            self._bytes = len(self._unfinished)
            request: Request = done.value
            return request
        return None

    def _count(self, line: bytes, wanted: str) -> int:
        if (count := _integer(line, wanted)) < 0:
            raise _unexpected(line, wanted)
        self._values += count
        if self._values > MAX_VALUES:
            raise WireError(f"a request holds more than {MAX_VALUES:,} values")
        return count

    def _request(self) -> _Reading[Request]:
        # The C++ client sends a value after the `callback_return` of a procedure too.
        while (word := (yield)) in (b"0", b""):
            pass
        if word == b"wait":
            # It also puts a semicolon before this flag.
            return Wait(_flag((yield).lstrip(b";"), "whether to kill"))
        if word != b"request":
            raise _unexpected(word, "request or wait")
        match kind := (yield):
            case b"call":
                return (yield from self._call())
            case b"callback_return":
                if _flag((yield), "whether the callback returns a value"):
                    return CallbackReturn(_integer((yield), "the callback's value"))
                return CallbackReturn(None)
            case b"checkpoint":
                return Checkpoint()
            case b"exit":
                return Exit()
            case b"measure":
                return Measure()
            case b"allow_cpu":
                if not 0 < (microseconds := _integer(line := (yield), "a time")) < 10**15:
                    raise _unexpected(line, "a time")
                return AllowCpu(microseconds / 1e6)
            case b"exceeded":
                is_memory = _flag((yield), "whether the limit is on memory")
                return Exceeded(is_memory, (yield).decode(errors="replace"))
        raise _unexpected(kind, "call, callback_return, checkpoint or exit")

    def _call(self) -> _Reading[Call]:
        name = (yield).decode(errors="replace")
        arguments = yield from self._items(self._count((yield), "a number of arguments"), 0)
        returns = _flag((yield), "whether the call returns a value")
        arities = []
        for _ in range(self._count((yield), "a number of callbacks")):
            arities.append(_integer((yield), "a callback's number of parameters"))
        return Call(name, arguments, returns, tuple(arities), self._values)

    def _items(self, count: int, depth: int) -> _Reading[list[Value]]:
        if depth > MAX_DEPTH:
            raise WireError(f"arrays are nested more than {MAX_DEPTH} deep")
        items: list[Value] = []
        flat = depth > 0
        while len(items) < count:
            flat = flat and self._take_integers(items, count - len(items))
            if len(items) == count:
                break
            if _flag((yield), "whether a value is an array"):
                length = self._count((yield), "an array's length")
                items.append((yield from self._items(length, depth + 1)))
            else:
                items.append(_integer((yield), "an integer"))
        return items

    def _take_integers(self, items: list[Value], most: int) -> bool:
        """Take the items that have arrived in one step, unless some are not plain integers."""
        lines, start = self._lines, self._next
        count = min(most, (len(lines) - start) // 2)
        end = start + 2 * count
        if count and (lines[start] != b"0" or lines[start:end:2].count(b"0") != count):
            return False
        try:
            items += list(map(int, lines[start + 1 : end : 2]))
        except ValueError:
            return False
        self._next = end
        return True


def encode_usage(cpu_seconds: float, memory_bytes: int) -> bytes:
    seconds = f"{cpu_seconds:.6f}" if cpu_seconds else "0.0"
    return f"{seconds}\n{min(memory_bytes, _MAX_MEMORY)}\n".encode()


def encode_result(value: int | None) -> bytes:
    return b"0\n" if value is None else b"0\n%d\n" % value


def encode_callback(index: int, arguments: Iterable[int]) -> bytes:
    return b"1\n%d\n" % index + b"".join(b"%d\n" % argument for argument in arguments)


def encode_error(cpu_seconds: float, memory_bytes: int, message: str) -> bytes:
    """Stands in place of a status or a marker."""
    # It may quote a submission, and clients decode it by their locale: one line of plain ASCII.
    words = " ".join(message.split())[:MAX_MESSAGE]
    line = "".join(char if " " <= char <= "~" else ascii(char)[1:-1] for char in words)
    return b"-1\n%b%b\n" % (encode_usage(cpu_seconds, memory_bytes), line.encode())
