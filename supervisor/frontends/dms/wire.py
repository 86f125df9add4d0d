"""What clients and compile servers say to each other, and the client's word to the scheduler.

DMS has one data type, the argument: eight hex digits of length, then that many bytes.

A parser here is a generator. It yields how many bytes it needs next, never more than CHUNK,
is sent exactly that many, and returns its value. So a declared length allocates nothing.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Mapping
    from typing import Protocol, TypeVar

    T = TypeVar("T")
    Parser = Generator[int, bytes, T]

    class RequestSink(Protocol):
        """Takes a request as it arrives, so that no file is ever held in memory."""

        def command(self, words: list[str], /) -> None: ...
        def file(self, name: str, /) -> None: ...
        def content(self, piece: bytes, /) -> None: ...


CHUNK = 1 << 16
_HEX = b"0123456789abcdefABCDEF"
_MAX_DIGITS = 18
MAX_LINE = 128 << 10
MAX_NAME = 1024
MAX_FILES = 256
MAX_CONTENT = 256 << 20
"""For all the files of one request, or of one reply."""
MAX_OUTPUT = (16 << 20) - 1
MAX_ADDRESS = 64

REFUSED = 125
"""The exit code for "this server did not run the compiler". No compiler gives it."""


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


class Reply:
    def __init__(
        self, stdout: bytes, stderr: bytes, files: dict[str, bytes], exit_code: int
    ) -> None:
        self.stdout = stdout
        self.stderr = stderr
        self.files = files
        self.exit_code = exit_code


def _text(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def encode_line(words: "Iterable[str]") -> bytes:
    """The line has no way to quote a space, so no word may hold one."""
    return _bytes(" ".join(words).replace('"', '\\"'))


def decode_line(line: bytes) -> list[str]:
    return [word for word in _text(line).replace('\\"', '"').split(" ") if word]


def file_header(name: str, size: int) -> bytes:
    return b"FILE" + argument(_bytes(name)) + header(size)


def encode_request(words: "Iterable[str]", files: "Mapping[str, bytes]") -> bytes:
    parts = [b"COMP", argument(encode_line(words))]
    for name, content in files.items():
        parts += file_header(name, len(content)), content
    return b"".join([*parts, b"STOP"])


def reply_opening(stdout: bytes, stderr: bytes) -> bytes:
    return argument(stdout) + argument(stderr)


def reply_closing(exit_code: int) -> bytes:
    return b"EXCO" + number(exit_code)


def _read_name(last_word: bytes, count: int) -> "Parser[str | None]":
    """The name of the next file, after `count` others, or None at `last_word`."""
    if (word := (yield 4)) == last_word:
        return None
    if word != b"FILE":
        raise ProtocolError(f"got {shown(word)} in place of FILE or {last_word.decode()}")
    if count == MAX_FILES:
        raise Refusal(f"there are more than {MAX_FILES} files")
    return _text((yield from read_argument("a file's name", MAX_NAME)))


def read_request(sink: "RequestSink") -> "Parser[None]":
    if (word := (yield 4)) != b"COMP":
        raise ProtocolError(f"got {shown(word)} in place of COMP")
    sink.command(decode_line((yield from read_argument("the compile line", MAX_LINE))))
    count, room = 0, MAX_CONTENT
    while (name := (yield from _read_name(b"STOP", count))) is not None:
        sink.file(name)
        room -= yield from read_into(sink.content, f"the file {shown(name)}", room)
        count += 1


def read_reply() -> "Parser[Reply]":
    stdout = yield from read_argument("stdout", MAX_OUTPUT)
    stderr = yield from read_argument("stderr", MAX_OUTPUT)
    files: dict[str, bytes] = {}
    room = MAX_CONTENT
    while (name := (yield from _read_name(b"EXCO", len(files)))) is not None:
        if name in files:
            raise ProtocolError(f"the file {shown(name)} came twice")
        files[name] = yield from read_argument(f"the file {shown(name)}", room)
        room -= len(files[name])
    if (exit_code := (yield from read_number("the exit code"))) > 255:
        raise ProtocolError(f"the exit code is {exit_code}, which no process can give")
    return Reply(stdout, stderr, files, exit_code)


def read_host() -> "Parser[str]":
    """The answer to REHO: a server's address, or nothing when there is no server."""
    return _text((yield from read_argument("a server's address", MAX_ADDRESS)))
