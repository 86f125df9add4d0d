"""A job file's text: the one place that decodes bytes, and that says where a fault is."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

from .....base.text import marked_encoding, plain_lines, printable, unmarked_utf16
from .....errors import InputError
from ... import log

MAX_LINE_CHARACTERS = 1 << 20

# Other code pages, read as Windows-1252, show up as stray symbols or as long accented runs.
_WESTERN = "\xa0À-ÖØ-öø-ÿœŒ€£§°µ«»¿¡\u2013—\u2018\u2019“”„…•"
_NOT_WESTERN = re.compile(f"[^\0-\x7f{_WESTERN}]|[{_WESTERN}]{{3}}|[a-z][À-Þ]")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


@dataclass(frozen=True)
class Document:
    name: str
    text: str
    """Every line ends in a bare newline."""

    def lines(self) -> Iterator[tuple[int, str]]:
        for number, match in enumerate(_LINE.finditer(self.text), 1):
            if match.end() - match.start() > MAX_LINE_CHARACTERS:
                raise self.error(number, "the line is over 1M; put long data in a file")
            yield number, match[0]

    def error(self, line: int, problem: str) -> InputError:
        return InputError(printable(f"{self.name}:{line}: {problem}"[:1000]))

    def error_at(self, offset: int, problem: str) -> InputError:
        return self.error(self.text.count("\n", 0, offset) + 1, problem)

    def check_characters(self) -> None:
        if (offset := self.text.find("\0")) >= 0:
            raise self.error_at(offset, "the line holds a NUL; a job file must be text")
        try:
            os.fsencode(self.text)
        except UnicodeEncodeError as error:
            problem = f"this locale cannot pass {self.text[error.start]!a} to a program; use UTF-8"
            raise self.error_at(error.start, problem) from None
        if (offset := self.text.find("\xa0")) >= 0:
            problem = "there is a no-break space, which does not separate a command's words"
            log.warning("%s", self.error_at(offset, problem))


def _western(name: str, data: bytes) -> Document:
    document = Document(name, plain_lines(data.decode("cp1252", "replace")))
    if odd := _NOT_WESTERN.search(document.text):
        raise document.error_at(
            odd.start(),
            "this is not UTF-8, and its code page is unclear; "
            "save it as UTF-8, or name the code page, as in --encoding cp1251",
        )
    log.warning("%s is not UTF-8; reading it as Windows-1252 (--encoding names another)", name)
    return document


def decode(name: str, data: bytes, encoding: str | None = None) -> Document:
    """A byte-order mark decides, then `encoding`, then the look of the bytes."""
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or an archive; save the sheet as CSV")
    encoding = marked_encoding(data) or encoding or unmarked_utf16(data)
    try:
        document = Document(name, plain_lines(data.decode(encoding or "utf-8")))
    except UnicodeDecodeError as error:
        if encoding is not None:
            start = Document(name, plain_lines(data[: error.start].decode(encoding, "replace")))
            problem = f"this is not valid {encoding}; save the file as UTF-8"
            raise start.error_at(len(start.text), problem) from None
        document = _western(name, data)
    except (LookupError, ValueError):
        raise InputError(f"cannot read {name} as {encoding}; name one such as cp1252") from None
    document.check_characters()
    return document
