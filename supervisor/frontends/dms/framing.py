"""DMS's one data type, the argument: eight hex digits of length, then that many bytes.

A parser here is a generator. It yields how many bytes it needs next, never more than CHUNK,
is sent exactly that many, and returns its value. So a declared length allocates nothing.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator
    from typing import TypeVar

    T = TypeVar("T")
    Parser = Generator[int, bytes, T]

CHUNK = 1 << 16
_HEX = b"0123456789abcdefABCDEF"
_MAX_DIGITS = 18


class ProtocolError(Exception):
    """The peer's fault: what it sent is not DMS, or stops short."""


class Refusal(ProtocolError):
    """The peer's fault: what it sent is DMS, but is over a limit or not allowed."""


def shown(text: bytes | str) -> str:
    """The start of a peer's text, quoted and escaped for a message."""
    return ascii(text[:80]).removeprefix("b") + ("..." if len(text) > 80 else "")


def header(length: int) -> bytes:
    return b"%08x" % length


def argument(data: bytes) -> bytes:
    return header(len(data)) + data


def number(value: int) -> bytes:
    return argument(b"%d" % value)


def decimal(digits: bytes, what: str) -> int:
    if not digits.isdigit() or len(digits) > _MAX_DIGITS:
        raise ProtocolError(f"{what} is {shown(digits)}, which is not a decimal number")
    return int(digits)


def read_length(what: str, at_most: int) -> "Parser[int]":
    digits = yield 8
    if digits.strip(_HEX):
        raise ProtocolError(f"the length of {what} is {shown(digits)}, which is not hexadecimal")
    if (length := int(digits, 16)) > at_most:
        raise Refusal(f"{what} has {length} bytes, and at most {at_most} are allowed")
    return length


def read_into(sink: "Callable[[bytes], object]", what: str, at_most: int) -> "Parser[int]":
    """Pass an argument to `sink` piece by piece, and return its length."""
    length = yield from read_length(what, at_most)
    for done in range(0, length, CHUNK):
        sink((yield min(CHUNK, length - done)))
    return length


def read_argument(what: str, at_most: int) -> "Parser[bytes]":
    pieces: list[bytes] = []
    yield from read_into(pieces.append, what, at_most)
    return b"".join(pieces)


def read_number(what: str) -> "Parser[int]":
    return decimal((yield from read_argument(what, _MAX_DIGITS)), what)


def parse(parser: "Parser[T]", receive: "Callable[[int], bytes]") -> "T":
    """Run a parser. `receive(n)` gives up to n bytes, and none at the end of the input."""
    try:
        wanted = next(parser)
        while True:
            data = b""
            while len(data) < wanted:
                if not (more := receive(wanted - len(data))):
                    raise ProtocolError("the connection closed in the middle of a message")
                data += more
            wanted = parser.send(data)
    except StopIteration as end:
        value: T = end.value
        return value
