"""Sets of minutes in the week, and their crontab-like text."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date
from itertools import groupby

from ...errors import InputError

_ITEM = re.compile(r"(?:\*|(\w{1,9})(?:-(\w{1,9}))?)(?:/(\d{1,9}))?", re.ASCII)


@dataclass(frozen=True, slots=True)
class Field:
    """One of a timing's three bit sets: bit N stands for the value N."""

    name: str
    size: int
    example: str
    names: tuple[str, ...] = ()

    @property
    def every(self) -> int:
        return (1 << self.size) - 1

    @property
    def highest(self) -> int:
        """The week ends on a second Sunday, as in cron."""
        return self.size if self.names else self.size - 1

    def parse(self, text: str) -> int:
        bits = 0
        try:
            for item in text.split(","):
                for value in self._values(item):
                    bits |= 1 << value % self.size
        except ValueError:
            raise InputError(
                f'the {self.name} are "{text}"; write *, or values from 0 to {self.highest} '
                f"as in {self.example}"
            ) from None
        return bits

    def format(self, bits: int) -> str:
        """Ascending, with neighbours as a range. The empty set, which no text gives, is `-`."""
        if bits & self.every == self.every:
            return "*"
        items = []
        for present, run in groupby(range(self.size), lambda value: bits >> value & 1):
            if present:
                first, *rest = run
                items.append(f"{first}-{rest[-1]}" if rest else str(first))
        return ",".join(items) or "-"

    def _values(self, item: str) -> range:
        if not (match := _ITEM.fullmatch(item)):
            raise ValueError(item)
        start, end, step = match.groups()
        if start is None:
            return range(0, self.size, int(step or 1))
        first, last = self._value(start), self._value(end or start)
        if first and not last and not end.isdigit():
            last = self.size  # the Sunday that ends `fri-sun`
        if first > last or (step and not end):
            raise ValueError(item)
        return range(first, last + 1, int(step or 1))

    def _value(self, word: str) -> int:
        for value, name in enumerate(self.names):
            if word.lower() in (name, name[:3]):
                return value
        if not word.isdigit() or int(word) > self.highest:
            raise ValueError(word)
        return int(word)


MINUTES = Field("minutes", 60, "0,30 or 10-20 or */5")
HOURS = Field("hours", 24, "6,18 or 9-17 or */2")
DAYS = Field(
    "days",
    7,
    "0,6 (Sunday is 0 or 7) or mon-fri",
    ("sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"),
)


@dataclass(frozen=True, slots=True)
class Timing:
    """Bits beyond a field's size mean nothing, but are kept so that LIST returns what was sent."""

    minutes: int = MINUTES.every
    hours: int = HOURS.every
    days: int = DAYS.every

    @classmethod
    def parse(cls, minutes: str = "*", hours: str = "*", days: str = "*") -> Timing:
        return cls(MINUTES.parse(minutes), HOURS.parse(hours), DAYS.parse(days))

    def texts(self) -> tuple[str, str, str]:
        return MINUTES.format(self.minutes), HOURS.format(self.hours), DAYS.format(self.days)

    def has_day(self, day: date) -> bool:
        return bool(self.days >> day.isoweekday() % 7 & 1)

    @property
    def is_empty(self) -> bool:
        return not (
            self.minutes & MINUTES.every and self.hours & HOURS.every and self.days & DAYS.every
        )
