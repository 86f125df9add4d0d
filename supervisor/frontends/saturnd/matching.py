"""Which stored task each entry of an edited crontab is, so that it keeps its id and history."""

from __future__ import annotations

import zlib
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from .crontab import CrontabEntry


class StoredEntry(NamedTuple):
    timing: bytes
    command: bytes
    variables: int
    line: int | None
    """None once it has left the file."""


def stored_form(entry: CrontabEntry) -> StoredEntry:
    variables = zlib.crc32(ascii(sorted(entry.variables.items())).encode())
    timing = entry.expression.text.encode()
    return StoredEntry(timing, entry.command.encode(), variables, entry.line)


def match_entries(new: Sequence[StoredEntry], old: Mapping[int, StoredEntry]) -> list[int | None]:
    """An id for each new entry, or None. The closest likeness wins, and then the file's order."""
    ids: list[int | None] = [None] * len(new)
    free = dict(sorted(old.items(), key=lambda item: (item[1].line is None, item[1].line or 0)))
    for fields in (("timing", "command", "variables"), ("timing", "command"), ("command",)):
        key, alike = attrgetter(*fields), defaultdict[object, deque[int]](deque)
        for id, entry in free.items():
            # A command with another time is the same task only within one edit.
            if "timing" in fields or entry.line is not None:
                alike[key(entry)].append(id)
        for index, entry in enumerate(new):
            if ids[index] is None and (found := alike.get(key(entry))):
                ids[index] = id = found.popleft()
                del free[id]
    return ids
