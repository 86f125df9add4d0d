"""Files of values, as people save them: one value to a line, or with `-0` to a NUL."""

import codecs
import itertools
import os
import re
import sys
from collections.abc import AsyncGenerator, Iterable, Iterator
from functools import partial

from ....base.text import marked_encoding, unmarked_utf16
from ....errors import InputError
from ....runtime.threads import in_thread
from .. import log
from ..config import BatchConfig

MAX_VALUE_BYTES = 1 << 20
# The first group is read as it is needed. Each later one is used again and again, so it is held.
MAX_HELD_BYTES = 64 << 20
_CHUNK = 1 << 14
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_NOT_TEXT = re.compile("[\udc80-\udcff]")


def _utf16_lines(head: bytes) -> str | None:
    """Short names that end with NULs look like UTF-16 too, but have no line ends."""
    guess = unmarked_utf16(head)
    return guess if guess and any(end.encode(guess) in head for end in "\r\n") else None


class ValueSplitter:
    """Bytes in, values out. With `quiet` it gives no notices."""

    def __init__(self, path: str, config: BatchConfig, *, quiet: bool = False) -> None:
        self._name = input_name(path)
        self._config = config
        self._quiet = quiet
        self._decoder: codecs.IncrementalDecoder | None = None
        self._head = b""
        self._rest = ""
        self._line = 0
        self._said: set[str] = set()
        self._line_ends: set[str] = set()

    def feed(self, data: bytes) -> Iterator[str]:
        """The values that are now complete. Empty data is the end of the input."""
        text = self._rest + self._decode(data)
        if self._config.null:
            *pieces, self._rest = text.split("\0")
        else:
            pieces = self._lines(text, at_end=not data)
        if self._rest and (not data or len(self._rest) > MAX_VALUE_BYTES):
            pieces.append(self._rest)
        return self._values(pieces)

    def _decode(self, data: bytes) -> str:
        at_end = not data
        if self._decoder is None:
            data = self._head = self._head + data
            # Enough to show the encoding, but a line that has come must not wait for the next.
            is_enough = self._config.null or len(data) >= _CHUNK or re.search(b"[\r\n]", data)
            if not (at_end or is_enough):
                return ""
            self._decoder = self._choose_decoder(data)
        try:
            return self._decoder.decode(data, at_end)
        except UnicodeError as error:
            self._line += 1
            encoding = getattr(error, "encoding", "text")
            raise self._error(f"from here on, not all is {encoding}; save it as UTF-8") from None

    def _choose_decoder(self, head: bytes) -> codecs.IncrementalDecoder:
        encoding = marked_encoding(head) or self._config.encoding or _utf16_lines(head)
        native = sys.getfilesystemencoding()
        if self._config.null or encoding is None or encoding == native:
            return codecs.getincrementaldecoder(native)(sys.getfilesystemencodeerrors())
        try:
            b"x".decode(encoding, "ignore")
        except (LookupError, ValueError):
            problem = f"cannot read {self._name} as {encoding}; name one such as cp1252"
            raise InputError(problem) from None
        return codecs.getincrementaldecoder(encoding)()

    def _lines(self, text: str, *, at_end: bool) -> list[str]:
        if at_end:
            text = text.rstrip("\x1a")
        # The LF of a CRLF may be in the next piece.
        held = 0 if at_end else text.endswith("\r") + text.endswith("\r\r")
        whole = text[: len(text) - held]
        self._line_ends |= {end[-1] for end in _LINE_END.findall(whole)}
        if len(self._line_ends) > 1:
            self._notice("some lines end with a bare CR; if that is part of a value, use -0", "")
        *lines, rest = _LINE_END.split(whole)
        self._rest = rest + "\r" * held
        return lines

    def _values(self, pieces: list[str]) -> Iterator[str]:
        for value in pieces:
            self._line += 1
            if len(value) > MAX_VALUE_BYTES:
                raise self._error("the value is over 1M; give one to a line, or use -0 for NULs")
            if not self._config.null:
                if "\0" in value:
                    raise self._error("the line holds a NUL; add -0, or save the values as UTF-8")
                if not value.isascii():
                    value = self._checked(value.lstrip("\ufeff"))  # Joined files have many marks.
                if not (value.strip() or self._config.keep_empty):
                    self._notice("skipping blank lines; --keep-empty makes jobs of them")
                    continue
                if value != value.strip() and not value.isspace():
                    self._notice("the value begins or ends with a space, which is kept")
            yield value

    def _checked(self, value: str) -> str:
        if "\xa0" in value:
            self._notice("the value holds a no-break space, which is kept")
        if _NOT_TEXT.search(value) and sys.getfilesystemencoding() == "utf-8":
            self._notice(
                "this is not UTF-8, and is passed on byte for byte; "
                "if it is text, name its code page, as in --encoding cp1252"
            )
        try:
            os.fsencode(value)
        except UnicodeError:
            raise self._error("this locale cannot pass the value on; use UTF-8") from None
        return value

    def _notice(self, text: str, line: str | None = None) -> None:
        if not self._quiet and text not in self._said:
            self._said.add(text)
            log.warning("%s%s: %s", self._name, f":{self._line}" if line is None else line, text)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._name}:{self._line}: {problem}")


class HeldValues:
    """Values to go through many times. Joined, they take about the size of their file."""

    def __init__(self, pieces: Iterable[Iterable[str]]) -> None:
        self._joined = ["\0".join(values) for piece in pieces if (values := list(piece))]

    def __len__(self) -> int:
        return sum(each.count("\0") + 1 for each in self._joined)

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(each.split("\0") for each in self._joined)


def _open_input(path: str) -> int:
    """A descriptor of the caller's own, for a file or for `-`. Opening a FIFO blocks."""
    return os.dup(0) if path == "-" else os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))


def input_name(path: str) -> str:
    return "stdin" if path == "-" else path


def _unreadable(path: str, error: OSError) -> InputError:
    return InputError(f"cannot read {input_name(path)}: {error.strerror}")


async def stream_bytes(path: str) -> AsyncGenerator[bytes, None]:
    """What a file or `-` holds, as it comes. The last piece is empty."""
    try:
        fd = await in_thread(_open_input, path, abandon_on_cancel=True)
        while data := await in_thread(os.read, fd, _CHUNK, abandon_on_cancel=True):
            yield data
    except OSError as error:
        raise _unreadable(path, error) from None
    # Not closed after a cancel, since an abandoned thread may still be reading it.
    os.close(fd)
    yield b""


def read_input(path: str, most: int) -> bytes:
    """What a file or `-` holds. If that is over `most` bytes, it stops at one more."""
    try:
        with open(_open_input(path), "rb") as file:
            return file.read(most + 1)
    except OSError as error:
        raise _unreadable(path, error) from None


def hold_values(path: str, config: BatchConfig, advice: str) -> HeldValues:
    """`advice` is the way out for a file that is too large."""
    data = read_input(path, MAX_HELD_BYTES)
    if len(data) > MAX_HELD_BYTES:
        raise InputError(f"{input_name(path)} is over 64M; {advice}")
    chunks = (data[start : start + _CHUNK] for start in range(0, len(data) + _CHUNK, _CHUNK))
    return HeldValues(map(ValueSplitter(path, config).feed, chunks))


def count_values(path: str, config: BatchConfig) -> int | None:
    """None for what cannot be read twice."""
    if path == "-" or not os.path.isfile(path):
        return None
    splitter = ValueSplitter(path, config, quiet=True)
    try:
        with open(path, "rb") as file:
            chunks = itertools.chain(iter(partial(file.read, _CHUNK), b""), [b""])
            return sum(1 for chunk in chunks for _ in splitter.feed(chunk))
    except OSError as error:
        raise _unreadable(path, error) from None
