"""A user's crontab, from the disk to entries, by the rules of Debian's cron."""

import dataclasses
import os
import re
import stat
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ...base.settings import setting_of
from ...base.shell import DEFAULT_SHELL
from ...base.text import marked_encoding, plain_lines, printable, unmarked_utf16
from ...errors import InputError
from ...job import Limits
from .expression import REBOOT, Expression, parse_expression
from .mistakes import doubts_about_entry, doubts_about_variable

MAX_BYTES = 1 << 20
MAX_ENTRIES = 10_000
MAX_VARIABLES = 256

_LIMITS = {f"JOBSUP_{setting_of(each).key.upper()}": each for each in dataclasses.fields(Limits)}
_VARIABLE = re.compile(r"""(?P<quote>["']?)(?P<name>[^\s="']++)(?P=quote)[ \t]*+=[ \t]*+(.*)""")
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
_BLANKS = re.compile(r"[ \t]+")
_UP_TO_PERCENT = re.compile(r"(?:[^\\%]|\\.?)*+")
_SIXTH_FIELD = re.compile(r"[*?0-9][*?0-9,/-]*+(?:[ \t]|$)")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class CrontabEntry:
    line: int
    expression: Expression
    command: str
    """As it is written, with its percent signs."""
    variables: Mapping[str, str]
    """Those that are set above it."""
    limits: Mapping[str, Any]
    """What those variables say, by field of Limits."""
    zone: ZoneInfo | None

    @property
    def shell(self) -> str:
        return self.variables.get("SHELL") or DEFAULT_SHELL

    def script_and_input(self) -> tuple[str, str]:
        """What the shell runs, which ends at the first bare percent sign, and its stdin."""
        found = _UP_TO_PERCENT.match(self.command)
        assert found
        script = re.sub(r"\\([\\%])", r"\1", found[0])
        replacements = {"%": "\n", "\\%": "%"}
        rest = self.command[found.end() + 1 :]
        text = re.sub(r"\\.|%", lambda each: replacements.get(each[0], each[0]), rest)
        return script, f"{text}\n" if text and text[-1] != "\n" else text


@dataclass(frozen=True, slots=True)
class Crontab:
    entries: tuple[CrontabEntry, ...] = ()
    notices: tuple[str, ...] = ()
    """What is valid, but may not do what its author meant."""


def read_crontab(path: Path, *, again_later: bool = False) -> bytes:
    """Its bytes, or enough of them to show that it is too long. A pipe can be read only once."""
    try:
        if again_later and not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError(f"{path} is not a regular file; save the crontab in one")
        with open(path, "rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _decode(name: str, data: bytes) -> str:
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over {MAX_BYTES >> 20} MiB; put long commands in scripts")
    encoding = marked_encoding(data) or unmarked_utf16(data) or "utf-8"
    if encoding == "utf-8":
        # Bytes that are not text count only in the lines that do something.
        return plain_lines(data.decode(errors="surrogateescape"))
    try:
        return plain_lines(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = plain_lines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise InputError(f"{name}:{line}: this is not valid {encoding}; save it as UTF-8") from None


def _check_text(line: str) -> None:
    if found := _NOT_TEXT.search(line):
        what = "holds a NUL" if found[0] == "\0" else "is not UTF-8"
        raise InputError(f"the line {what}; save the file as UTF-8 text")


def _check_ascii(text: str) -> None:
    """Text pasted from a web page has spaces and dashes that only look the part."""
    if not text.isascii():
        odd = next(char for char in text if not char.isascii())
        what = unicodedata.name(odd, "character").lower()
        raise InputError(f"there is a {what} (U+{ord(odd):04X}); type that part again in ASCII")


def _unquoted(name: str, value: str) -> str:
    if not value.startswith(("'", '"')):
        return value
    if not _QUOTED.fullmatch(value):
        raise InputError(f"the value of {name} starts with a quote; end the line with its match")
    return value[1:-1]


def _zone(name: str) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'CRON_TZ is "{name[:60]}"; name a time zone that is installed, such as Europe/Paris'
        ) from None


class _Reader:
    """Goes down the file. Its mappings are replaced and never changed, as entries share them."""

    def __init__(self, has_hook: bool) -> None:
        self._has_hook = has_hook
        self.entries: list[CrontabEntry] = []
        self._variables: Mapping[str, str] = {}
        self._limits: Mapping[str, Any] = {}
        self._zone: ZoneInfo | None = None

    def read(self, number: int, line: str) -> Iterator[str]:
        """Yields the line's notices."""
        _check_text(line)
        if found := _VARIABLE.fullmatch(line):
            name = found["name"]
            _check_ascii(name)
            value = _unquoted(name, found[3])
            self._set(name, value)
            if not (name == "MAILTO" and self._has_hook):
                yield from doubts_about_variable(name, value, self._variables, _LIMITS)
        else:
            entry = self._add(number, line)
            if entry.expression.is_empty and entry.expression.text != REBOOT:
                yield "this entry will never run, as there is no such date"
            if "stop_signal" in self._limits and "grace" not in self._limits:
                yield "JOBSUP_STOP_SIGNAL is sent only with JOBSUP_GRACE, or the daemon's --grace"
            yield from doubts_about_entry(entry.shell, *entry.script_and_input(), self._variables)

    def _set(self, name: str, value: str) -> None:
        if name == "LOGNAME":
            return
        self._variables = {**self._variables, name: value}
        if len(self._variables) > MAX_VARIABLES:
            raise InputError(f"there are over {MAX_VARIABLES} variables; set some in a script")
        if name == "CRON_TZ":
            self._zone = _zone(value)
        elif limit := _LIMITS.get(name):
            limits = {key: each for key, each in self._limits.items() if key != limit.name}
            if value and (quantity := setting_of(limit).quantity):
                limits[limit.name] = quantity.parse(value, name)
            self._limits = limits

    def _add(self, number: int, line: str) -> CrontabEntry:
        count = 1 if line[0] == "@" else 5
        words = _BLANKS.split(line, count)
        _check_ascii(" ".join(words[: count if line[0] in "@*0123456789" else 1]))
        if line[0] not in "@*0123456789":
            raise InputError(
                f'the line starts with "{words[0][:60]}"; write NAME=VALUE, '
                "or five time fields and a command, all on one line"
            )
        if len(words) < count:
            raise InputError("the line ends early; write five time fields and a command")
        expression = parse_expression(" ".join(words[:count]))
        if len(words) == count or words[count][0] in "%#":
            raise InputError("the entry has no command; write one after its time")
        if _SIXTH_FIELD.match(words[count]):
            raise InputError("the time has a field too many; cron has no seconds and no year")
        if len(self.entries) == MAX_ENTRIES:
            raise InputError(f"there are over {MAX_ENTRIES:,} entries; give some to another daemon")
        settings = self._variables, self._limits, self._zone
        self.entries.append(CrontabEntry(number, expression, words[count], *settings))
        return self.entries[-1]


def parse_crontab(name: str, data: bytes, has_hook: bool = False) -> Crontab:
    """Raises an InputError that names the first line with a mistake. The hook is --on-failure."""
    reader, notices = _Reader(has_hook), []
    for number, text in enumerate(_decode(name, data).split("\n"), 1):
        if (line := text.strip(" \t")).lstrip()[:1] not in ("", "#"):
            try:
                notices += [printable(f"{name}:{number}: {n}") for n in reader.read(number, line)]
            except InputError as error:
                raise InputError(printable(f"{name}:{number}: {error}"[:1000])) from None
    return Crontab(tuple(reader.entries), tuple(notices))
