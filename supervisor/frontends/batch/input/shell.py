"""Commands for a shell, and quoting that keeps a value text wherever the command puts it."""

import enum
import re
import shlex
import sys

from ....base.text import printable
from ....errors import InputError

_CMD_PLAIN = re.compile(r"[\w.:/\\@+-]+")
# cmd.exe acts on these even between double quotes.
_CMD_UNQUOTABLE = re.compile(r'["%!\r\n\x1a]')
_SH_TOKEN = re.compile(r"\\.|\$\(|.", re.DOTALL)
# After any of these, quoting follows rules that `_open_quote` does not know.
_SH_INTRICATE = re.compile(r"""[`#\\]|<<|\$[{'\[]|\(\(|\$\Z""")


class Place(enum.Enum):
    """Where in a shell command a value goes."""

    PLAIN = enum.auto()
    """Outside any quotes, for certain."""
    UNQUOTED = enum.auto()
    IN_SINGLE_QUOTES = enum.auto()
    IN_DOUBLE_QUOTES = enum.auto()


def _open_quote(script: str) -> str:
    opened = [""]
    for token in _SH_TOKEN.findall(script):
        if opened[-1] == "'":
            if token.endswith("'"):
                opened.pop()
        elif (opened[-1], token) in (('"', '"'), ("(", ")"), ("`", "`")):
            opened.pop()
        elif token in ("$(", "`") or (token in "'\"(" and opened[-1] != '"'):
            opened.append(token[-1])
    return opened[-1]


def place_after(script: str) -> Place:
    """The place of a value that follows this much of a command."""
    if sys.platform == "win32":
        if script.endswith(("^", "%")):
            raise InputError(f"cmd.exe cannot take a value right after {script[-1]}; move it")
        quoted = re.sub(r'\^.|"[^"]*"', "", script).count('"')
        return Place.IN_DOUBLE_QUOTES if quoted else Place.PLAIN
    quote = _open_quote(script)
    if quote in ("'", '"'):
        return Place.IN_SINGLE_QUOTES if quote == "'" else Place.IN_DOUBLE_QUOTES
    return Place.UNQUOTED if "$(" in script or _SH_INTRICATE.search(script) else Place.PLAIN


def quote_for_sh(value: str, place: Place, assignments: list[str]) -> str:
    """Text that stands for the value. It may need `assignments` in front of the command.

    Outside a plain place the value travels in a variable. A shell does not run what a variable
    holds, so even a place that was judged wrongly cannot turn the value into code.
    """
    quoted = shlex.quote(value)
    if place is Place.PLAIN:
        return quoted
    name = f"jobsup_{len(assignments) + 1}"
    assignments.append(f"{name}={quoted}; ")
    if place is Place.IN_DOUBLE_QUOTES:
        return f"${{{name}}}"
    return f'"${name}"' if place is Place.UNQUOTED else f"'\"${name}\"'"


def quote_for_cmd(value: str, place: Place) -> str:
    if found := _CMD_UNQUOTABLE.search(value):
        raise InputError(
            f"cmd.exe cannot safely take the value {printable(value[:200])}, "
            f"which holds {printable(found[0])}; run the command without --shell"
        )
    if place is Place.IN_DOUBLE_QUOTES or _CMD_PLAIN.fullmatch(value):
        return value
    return f'"{_before_quote(value)}"'


def _before_quote(text: str) -> str:
    """A Windows program reads backslashes before a quote as escapes, unless they are doubled."""
    return text + "\\" * (len(text) - len(text.rstrip("\\")))


def join_script(pieces: list[str]) -> str:
    """A command from its own text and its quoted values."""
    if sys.platform != "win32":
        return "".join(pieces)
    script = ""
    for piece in pieces:
        script = (_before_quote(script) if piece.startswith('"') else script) + piece
    return script


def quote(value: str, place: Place, assignments: list[str]) -> str:
    if sys.platform == "win32":
        return quote_for_cmd(value, place)
    return quote_for_sh(value, place, assignments)
