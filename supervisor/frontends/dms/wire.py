"""What clients and compile servers say to each other, and the client's word to the scheduler."""

from .framing import (
    ProtocolError,
    Refusal,
    argument,
    header,
    number,
    read_argument,
    read_into,
    read_number,
    shown,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping
    from typing import Protocol

    from .framing import Parser

    class RequestSink(Protocol):
        """Takes a request as it arrives, so that no file is ever held in memory."""

        def command(self, words: list[str], /) -> None: ...
        def file(self, name: str, /) -> None: ...
        def content(self, piece: bytes, /) -> None: ...


MAX_LINE = 128 << 10
MAX_NAME = 1024
MAX_FILES = 256
MAX_CONTENT = 256 << 20
"""For all the files of one request, or of one reply."""
MAX_OUTPUT = (16 << 20) - 1
MAX_ADDRESS = 64

REFUSED = 125
"""The exit code for "this server did not run the compiler". No compiler gives it."""

REHO = argument(b"REHO")
INFO = argument(b"INFO")


class Reply:
    __slots__ = ("exit_code", "files", "stderr", "stdout")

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
