"""A shell command with places for values, and quoting that keeps each value text."""

import os
import re
import shlex
from collections.abc import Sequence

from ....base.text import printable
from ....errors import InputError
from .places import Place, Quoting, find_places
from .rereading import MARK, SHELLS

_CMD_PLAIN = re.compile(r"[\w.:/\\@+-]+")
# cmd.exe acts on these even between double quotes.
_CMD_UNQUOTABLE = re.compile(r'["%!\r\n\x1a]')
# Before any of these, a place is outside all quotes beyond doubt.
_INTRICATE = re.compile(r"""[`#\\]|<<|\$[{'\[(]|\(\(""")
_SYNTAX = re.compile(
    r"if|then|elif|else|fi|case|esac|for|select|while|until|do|done|in|function|time|coproc|.*=.*"
)


class Count(str):
    """A job's number or slot: digits, or the placeholder itself until the job starts."""

    __slots__ = ()


class ShScript:
    """For sh and its kin. `text` has a MARK for each value."""

    def __init__(self, text: str, program: str | None) -> None:
        name = os.path.basename(program or "sh")
        if name not in SHELLS:
            raise InputError(
                f"values cannot be quoted for {printable(name)}; "
                f"choose one of {', '.join(SHELLS)}, or pass them as arguments without --shell"
            )
        text, self.places = find_places(text)
        self._pieces = text.split(MARK)
        intricate = _INTRICATE.search(text)
        self._certain = text.count(MARK, 0, intricate.start() if intricate else len(text))
        for place in self.places:
            place.touches_syntax |= name == "zsh"  # It expands a word that begins with =.
        self.is_choosy = any(place.demand for place in self.places)
        """Whether `fill` refuses some values."""

    def fill(self, values: Sequence[str]) -> str:
        """The command for these values.

        Where there is any doubt the value travels in a variable. A shell does not run what a
        variable holds, so even a place that was judged wrongly cannot turn the value into code.
        """
        assignments: list[str] = []
        script = [self._pieces[0]]
        for index, (value, place) in enumerate(zip(values, self.places, strict=True)):
            if isinstance(value, Count):
                needs_quotes = place.touches_syntax and place.quoting is Quoting.NONE
                text = f"'{value}'" if needs_quotes else value
            else:
                place.demand.check(value)
                text = _quote(value, place, index < self._certain, assignments)
            script += text, self._pieces[index + 1]
        return "".join(assignments + script)


def _quote(value: str, place: Place, certain: bool, assignments: list[str]) -> str:
    if place.quoting is Quoting.ARITHMETIC:
        return f"({value})" if value.startswith("-") else value
    quoted = shlex.quote(value)
    if certain and place.quoting is Quoting.NONE:
        is_syntax = place.touches_syntax or (place.leads and _SYNTAX.fullmatch(value))
        return f"'{value}'" if is_syntax and quoted == value else quoted
    name = f"jobsup_{len(assignments) + 1}"
    assignments.append(f"{name}={quoted}; ")
    if place.quoting is Quoting.DOUBLE:
        return f"${{{name}}}"
    return f"'\"${name}\"'" if place.quoting is Quoting.SINGLE else f'"${name}"'


class CmdScript:
    """For cmd.exe. `text` has a MARK for each value."""

    is_choosy = False
    places: Sequence[Place] = ()

    def __init__(self, text: str) -> None:
        self._pieces = text.split(MARK)
        self._quoted = []
        for found in re.finditer(MARK, text):
            before = text[: found.start()]
            if before.endswith(("^", "%")):
                raise InputError(f"cmd.exe cannot take a value right after {before[-1]}; move it")
            self._quoted.append('"' in re.sub(r'\^.|"[^"]*"', "", before))

    def fill(self, values: Sequence[str]) -> str:
        script = self._pieces[0]
        for value, quoted, text in zip(values, self._quoted, self._pieces[1:], strict=True):
            for piece in value if isinstance(value, Count) else quote_for_cmd(value, quoted), text:
                script = (_before_quote(script) if piece.startswith('"') else script) + piece
        return script


def quote_for_cmd(value: str, in_quotes: bool) -> str:
    if found := _CMD_UNQUOTABLE.search(value):
        raise InputError(
            f"cmd.exe cannot safely take the value {printable(value[:200])}, "
            f"which holds {printable(found[0])}; run the command without --shell"
        )
    if in_quotes or _CMD_PLAIN.fullmatch(value):
        return value
    return f'"{_before_quote(value)}"'


def _before_quote(text: str) -> str:
    """A Windows program reads backslashes before a quote as escapes, unless they are doubled."""
    return text + "\\" * (len(text) - len(text.rstrip("\\")))
