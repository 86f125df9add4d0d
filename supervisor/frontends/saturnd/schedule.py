"""Which tasks run in which minute, across daylight saving and clock steps. No I/O.

A *minute* counts from the epoch. A *reading* is what a local clock shows then, counted the same
way, so readings jump where minutes do not. A zone of None is the system's.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from datetime import date, datetime, tzinfo

from .timing import HOURS, MINUTES, Timing

_DAY = 24 * 60
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_EPOCH_WEEKDAY = 4
# A clock set back further than this was wrong, and what ran under it says nothing about today.
_LONGEST_REPEAT = 3 * 60


def _reading(minute: int, zone: tzinfo | None) -> tuple[int, bool]:
    """The reading, and whether the clock is showing it for the second time."""
    local = datetime.fromtimestamp(minute * 60, zone)
    days = local.toordinal() - _EPOCH_DAY
    return days * _DAY + local.hour * 60 + local.minute, bool(local.fold)


def _has_hour(timing: Timing, reading: int) -> bool:
    weekday = (reading // _DAY + _EPOCH_WEEKDAY) % 7
    return bool(timing.days >> weekday & timing.hours >> reading // 60 % 24 & 1)


def _matches(timing: Timing, reading: int) -> bool:
    return bool(timing.minutes >> reading % 60 & 1) and _has_hour(timing, reading)


def _is_frequent(timing: Timing) -> bool:
    """Whether the task is about a rhythm rather than a time of day."""
    return (
        timing.hours & HOURS.every == HOURS.every
        or (timing.minutes & MINUTES.every).bit_count() > 2
    )


class _Moment:
    """One minute, as the local clock goes through it."""

    def __init__(self, minute: int, zone: tzinfo | None) -> None:
        self.reading, self._repeated = _reading(minute, zone)
        self._skipped = range(_reading(minute - 1, zone)[0] + 1, self.reading)

    def fires(self, timing: Timing) -> bool:
        if _matches(timing, self.reading):
            return not self._repeated or _is_frequent(timing)
        if not self._skipped or _is_frequent(timing):
            return False
        return any(_matches(timing, reading) for reading in self._skipped)


def _next_match(timing: Timing, reading: int) -> int:
    reading += 1
    while not _matches(timing, reading):
        reading += 1 if _has_hour(timing, reading) else 60 - reading % 60
    return reading


def _until_shift(minute: int, longest: int, zone: tzinfo | None) -> int:
    """Minutes until the zone's offset changes, or `longest` if that is sooner."""
    reading = _reading(minute, zone)[0]

    def has_shifted(ahead: int) -> bool:
        return _reading(minute + ahead, zone)[0] != reading + ahead

    return bisect_left(range(longest), True, key=has_shifted) if has_shifted(longest) else longest


def next_run(timing: Timing, after: int, zone: tzinfo | None = None) -> int | None:
    """The first minute later than `after` in which the timing fires."""
    if timing.is_empty:
        return None
    minute = after + 1
    while not (moment := _Moment(minute, zone)).fires(timing):
        minute += _until_shift(minute, _next_match(timing, moment.reading) - moment.reading, zone)
    return minute


@dataclass(slots=True)
class ScheduledTask:
    timing: Timing
    served: int
    """The minute in which the task was last due, or was created."""

    def has_had(self, minute: int) -> bool:
        behind = self.served - minute
        return behind == 0 or (0 < behind <= _LONGEST_REPEAT and not _is_frequent(self.timing))

    def has_missed(self, minute: int, zone: tzinfo | None) -> bool:
        upcoming = next_run(self.timing, self.served, zone)
        return upcoming is not None and upcoming < minute


def take_due(
    entries: dict[int, ScheduledTask], minute: int, zone: tzinfo | None, *, catch_up: bool = False
) -> list[int]:
    """The ids to run in this minute, now marked as served. `catch_up` adds any that missed one."""
    moment = _Moment(minute, zone)
    due = []
    for id, entry in entries.items():
        if (moment.fires(entry.timing) and not entry.has_had(minute)) or (
            catch_up and entry.has_missed(minute, zone)
        ):
            entry.served = minute
            due.append(id)
    return due
