"""One job as a job file states it, and the checks on each of its fields."""

from __future__ import annotations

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


def wrong(key: str, value: object, advice: str) -> InputError:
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


def text(key: str, value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise wrong(key, value, "write a string, in quotes")
    try:
        if b"\0" not in os.fsencode(value := str(value)):
            return value
    except UnicodeError:
        pass
    raise wrong(key, value, "remove the character that no program can be given")


def identifier(key: str, value: object) -> str:
    id = text(key, value).strip()
    if not (id.isprintable() and 0 < len(id) <= LONGEST_ID):
        raise wrong(key, value, f"write 1 to {LONGEST_ID} printable characters")
    return id


def whole_number(key: str, value: object) -> int:
    written_whole = isinstance(value, str) and re.fullmatch(r"\s*-?[0-9]{1,9}\s*", value)
    if isinstance(value, str | float) and (written_whole or repr(value).endswith(".0")):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int) or abs(value) >= 10**9:
        raise wrong(key, value, "write a whole number, of up to nine digits")
    return value


NEED_KEYS = ("cores", "needs")


def set_need(entry: StatedJob, key: str, value: object) -> None:
    if key == "cores":
        if (cores := whole_number(key, value)) < 1:
            raise wrong(key, value, "write 1 or more")
        entry.needs[key] = cores
    elif isinstance(value, dict):
        entry.needs[key] = checked_amounts({name.lower(): value[name] for name in value}, key)
    elif isinstance(value, str) and "=" in value:
        entry.needs[key] = parse_amounts([value], key)
    else:
        raise wrong(key, value, 'write amounts such as "gpu=1", or "after" to wait for other jobs')


_LIMITS = {setting_of(limit).key: limit for limit in fields(Limits)}
LIMIT_KEYS = tuple(_LIMITS)


def set_limit(entry: StatedJob, key: str, value: object, *, dot_may_group: bool = False) -> None:
    """`dot_may_group` is for files from places that write a thousand as 1.000."""
    limit = _LIMITS[key]
    quantity = setting_of(limit).quantity
    assert quantity is not None
    if quantity is EXIT_CODES:
        codes = value if isinstance(value, list) else [value]
        written = ",".join(text(key, code) for code in codes)
        entry.limits[limit.name] = quantity.parse(written, key) if codes else ()
        return
    written = (repr(value) if isinstance(value, float) else text(key, value)).strip()
    if _GROUPED.match(written) and ("," in written or dot_may_group):
        raise wrong(key, value, "that may be thousands or a fraction: write it as 1500 or 1.5")
    if found := _QUANTITY.fullmatch(written):
        written = f"{Decimal(found[1].replace(',', '.')):f}{found[2]}"
    entry.limits[limit.name] = quantity.parse(written, key)
