"""Which tasks run in which minute, across daylight saving and clock steps. No I/O.

A *minute* counts from the epoch. A *reading* is what a local clock shows then, counted the same
way, so readings jump where minutes do not. A zone of None is the system's.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from functools import cache, partial
from typing import TYPE_CHECKING

from .timing import HOURS, MINUTES, Timing

if TYPE_CHECKING:  # cassini has no use for cronsim.
    from .expression import Expression

    Times = Timing | Expression
    """The readings at which a task is due: a cassini timing, or a crontab's expression."""

_DAY = 24 * 60
_EPOCH_DAY = date(1970, 1, 1).toordinal()
# No zone shifts and shifts back within this, so a search that looks no further sees every shift.
_STRIDE = 6 * _DAY
# A clock set back further than this was wrong, and what ran under it says nothing about today.
_LONGEST_REPEAT = 3 * 60


def _reading(minute: int, zone: tzinfo | None) -> tuple[int, bool]:
    """The reading, and whether the clock is showing it for the second time."""
    local = datetime.fromtimestamp(minute * 60, zone)
    days = local.toordinal() - _EPOCH_DAY
    return days * _DAY + local.hour * 60 + local.minute, bool(local.fold)


def _has_day(timing: Times, reading: int) -> bool:
    return timing.has_day(date.fromordinal(_EPOCH_DAY + reading // _DAY))


def _has_hour(timing: Times, reading: int) -> bool:
    return bool(timing.hours >> reading // 60 % 24 & 1)


def _matches(timing: Times, reading: int) -> bool:
    has_minute = bool(timing.minutes >> reading % 60 & 1)
    return has_minute and _has_hour(timing, reading) and _has_day(timing, reading)


def _is_frequent(timing: Times) -> bool:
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

    def fires(self, timing: Times) -> bool:
        if _matches(timing, self.reading):
            return not self._repeated or _is_frequent(timing)
        if not self._skipped or _is_frequent(timing):
            return False
        return any(_matches(timing, reading) for reading in self._skipped)


def _until_match(timing: Times, start: int) -> int:
    """Minutes from one reading to the next that matches, or a stride if that is sooner."""
    reading = start + 1
    while reading - start < _STRIDE and not _matches(timing, reading):
        step = _DAY if not _has_day(timing, reading) else 1 if _has_hour(timing, reading) else 60
        reading += step - reading % step
    return min(reading - start, _STRIDE)


def _until_shift(minute: int, longest: int, zone: tzinfo | None) -> int:
    """Minutes until the zone's offset changes, or `longest` if that is sooner."""
    reading = _reading(minute, zone)[0]

    def has_shifted(ahead: int) -> bool:
        return _reading(minute + ahead, zone)[0] != reading + ahead

    return bisect_left(range(longest), True, key=has_shifted) if has_shifted(longest) else longest


def next_run(timing: Times, after: int, zone: tzinfo | None = None) -> int | None:
    """The first minute later than `after` in which the timing fires."""
    if timing.is_empty:
        return None
    minute = after + 1
    while not (moment := _Moment(minute, zone)).fires(timing):
        minute += _until_shift(minute, _until_match(timing, moment.reading), zone)
    return minute


@dataclass(slots=True)
class ScheduledTask:
    timing: Times
    served: int
    """The minute in which the task was last due, or was created."""
    zone: tzinfo | None = None
    """Its own, in place of the daemon's."""

    def has_had(self, minute: int) -> bool:
        behind = self.served - minute
        return behind == 0 or (0 < behind <= _LONGEST_REPEAT and not _is_frequent(self.timing))

    def has_missed(self, minute: int, zone: tzinfo | None) -> bool:
        upcoming = next_run(self.timing, self.served, self.zone or zone)
        return upcoming is not None and upcoming < minute


def take_due(
    entries: dict[int, ScheduledTask], minute: int, zone: tzinfo | None, *, catch_up: bool = False
) -> list[int]:
    """The ids to run in this minute, now marked as served. `catch_up` adds any that missed one."""
    moment_in = cache(partial(_Moment, minute))
    due = []
    for id, entry in entries.items():
        if (moment_in(entry.zone or zone).fires(entry.timing) and not entry.has_had(minute)) or (
            catch_up and entry.has_missed(minute, zone)
        ):
            entry.served = minute
            due.append(id)
    return due


def local_time(seconds: int, *, iso: bool) -> str:
    try:
        local = datetime.fromtimestamp(seconds)
        return local.astimezone().isoformat() if iso else local.isoformat(" ")
    except (OverflowError, OSError, ValueError):  # the wire has room for any year
        return f"@{seconds}"
