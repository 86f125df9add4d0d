"""One job as a job file states it, and the checks on each of its fields."""

import difflib
import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any

from .....base.settings import EXIT_CODES, setting_of
from .....base.units import checked_amounts, parse_amounts
from .....errors import InputError
from .....job import Limits
from ...naming import LONGEST_ID
from ..template import Template, column_key

_LIMITS = {setting_of(limit).key: limit for limit in fields(Limits)}
_SCHEDULING_KEYS = ("priority", "retries", "after", "cores", "needs")
KEYS = ("id", "command", *_LIMITS, "cwd", "env", "stdin", *_SCHEDULING_KEYS)

_GROUPED = re.compile(r"[1-9][0-9]{0,2}[,.][0-9]{3}(?![0-9])")
_QUANTITY = re.compile(r"([0-9]++(?:[.,][0-9]++)?(?:[eE][+-]?[0-9]{1,2})?)\s*+([a-zA-Z]*)")
_OTHER_WORDS = {
    "cmd": "command",
    "argv": "command",
    "timeout": "wall",
    "walltime": "wall",
    "timelimit": "wall",
    "cputime": "cpu",
    "mem": "memory",
    "ram": "memory",
    "gpu": "needs",
    "gpus": "needs",
    "depends": "after",
    "dependson": "after",
}


@dataclass(slots=True)
class StatedJob:
    line: int
    command: str | Sequence[str] = ""
    """A shell command, a list of arguments, or the values for `template`."""
    template: Template | None = None
    id: str | None = None
    limits: dict[str, Any] = field(default_factory=dict)
    """Keyword arguments for Limits."""
    needs: dict[str, Any] = field(default_factory=dict)
    """`cores` and `needs`, as keyword arguments for Job."""
    cwd: str | None = None
    env: Mapping[str, str] | None = None
    stdin: str | None = None
    priority: int = 0
    retries: int | None = None
    after: Sequence[str] = ()


def _wrong(key: str, value: object, advice: str) -> InputError:
    shown = json.dumps(value, ensure_ascii=False, default=str)
    return InputError(f"{key} is {shown[:100]}; {advice}")


def likely_meant(key: str, known: Collection[str]) -> str | None:
    """The known word that this one is probably a slip for."""
    plain = column_key(key)[:100]
    if _OTHER_WORDS.get(plain) in known:
        return _OTHER_WORDS[plain]
    for word in known:
        if sorted(plain) == sorted(word) or plain.startswith((f"{word}(", f"{word}[")):
            return word
    close = difflib.get_close_matches(plain, known, n=1, cutoff=0.75)
    return close[0] if close else None


def _text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise _wrong(key, value, "write a string, in quotes")
    try:
        if b"\0" not in os.fsencode(value := str(value)):
            return value
    except UnicodeError:
        pass
    raise _wrong(key, value, "remove the character that no program can be given")


def _identifier(key: str, value: object) -> str:
    id = _text(key, value).strip()
    if not (id.isprintable() and 0 < len(id) <= LONGEST_ID):
        raise _wrong(key, value, f"write 1 to {LONGEST_ID} printable characters")
    return id


def _whole_number(key: str, value: object, least: int | None = None) -> int:
    written_whole = isinstance(value, str) and re.fullmatch(r"\s*-?[0-9]{1,9}\s*", value)
    number = value
    if isinstance(value, str | float) and (written_whole or repr(value).endswith(".0")):
        number = int(value)
    if isinstance(number, bool) or not isinstance(number, int) or abs(number) >= 10**9:
        raise _wrong(key, number, "write a whole number, of up to nine digits")
    if least is not None and number < least:
        raise _wrong(key, value, f"write {least} or more")
    return number


def _command(value: object) -> str | list[str]:
    if isinstance(value, list) and value:
        return [_text("an argument of command", word) for word in value]
    if isinstance(value, str) and value.strip():
        return _text("command", value).strip()
    raise _wrong("command", value, "write a list of arguments, or a shell command as a string")


def _environment(value: object) -> dict[str, str]:
    if not isinstance(value, dict):
        raise _wrong("env", value, "write a table of names and values")
    for name in value:
        if "=" in _text("a name in env", name) or not name:
            raise _wrong("a name in env", name, "write a name that is not empty and has no =")
    return {name: _text(f"env.{name}", content) for name, content in value.items()}


def _amounts(key: str, value: object) -> dict[str, float]:
    if isinstance(value, dict):
        return checked_amounts({name.lower(): value[name] for name in value}, key)
    if isinstance(value, str) and "=" in value:
        return parse_amounts([value], key)
    raise _wrong(key, value, 'write amounts such as "gpu=1", or "after" to wait for other jobs')


def _limit(key: str, value: object, dot_may_group: bool) -> object:
    quantity = setting_of(_LIMITS[key]).quantity
    assert quantity is not None
    if quantity is EXIT_CODES:
        codes = value if isinstance(value, list) else [value]
        return quantity.parse(",".join(_text(key, code) for code in codes), key) if codes else ()
    written = (repr(value) if isinstance(value, float) else _text(key, value)).strip()
    if _GROUPED.match(written) and ("," in written or dot_may_group):
        raise _wrong(key, value, "that may be thousands or a fraction: write it as 1500 or 1.5")
    if found := _QUANTITY.fullmatch(written):
        written = f"{Decimal(found[1].replace(',', '.')):f}{found[2]}"
    return quantity.parse(written, key)


def set_field(entry: StatedJob, key: str, value: object, *, dot_may_group: bool = False) -> None:
    """`dot_may_group` is for files from places that write a thousand as 1.000."""
    match key:
        case "id":
            entry.id = _identifier(key, value)
        case "command":
            entry.command = _command(value)
        case "cwd" | "stdin":
            setattr(entry, key, _text(key, value) or None)
        case "env":
            entry.env = _environment(value)
        case "priority":
            entry.priority = _whole_number(key, value)
        case "retries":
            entry.retries = _whole_number(key, value, least=0)
        case "after":
            ids = value if isinstance(value, list) else [value]
            entry.after = [_identifier("an id in after", each) for each in ids]
        case "cores":
            entry.needs[key] = _whole_number(key, value, least=1)
        case "needs":
            entry.needs[key] = _amounts(key, value)
        case _:
            entry.limits[_LIMITS[key].name] = _limit(key, value, dot_may_group)
