"""When a crontab's entry is due: its five fields or its @ word, which cronsim evaluates."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime

from cronsim import CronSim, CronSimError

from ...errors import InputError
from .timing import DAYS

REBOOT = "@reboot"
WORDS = {
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
    "@monthly": "0 0 1 * *",
    "@weekly": "0 0 * * 0",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@hourly": "0 * * * *",
}
_FIELDS = {
    "minute": "0 to 59, as in 0,30 or */5",
    "hour": "0 to 23, as in 9-17 or */2",
    "day of the month": "1 to 31, as in 1,15",
    "month": "1 to 12 or names, as in jan-mar",
    "day of the week": "0 to 7 or names, as in mon-fri",
}
_MONTHS = "january february march april may june july august september october november december"
_FULL_NAME = re.compile("|".join([*_MONTHS.split(), *DAYS.names]))
_UP_TO_SUNDAY = re.compile(r"(?<!sun)(?<!0)-sun")
# cronsim also takes other daemons' extensions, such as L, # and 5/10, which cron does not.
_VALUE = "(?:[0-9]{1,9}|[a-z]{3})"
_ITEM = re.compile(rf"{_VALUE}|(?:\*|{_VALUE}-{_VALUE})(?:/[0-9]{{1,9}})?")


@dataclass(frozen=True, slots=True)
class Expression:
    text: str
    """In lower case, with one space between the fields."""
    minutes: int = 0
    """Bit N stands for minute N of the hour."""
    hours: int = 0
    _dates: CronSim | None = field(default=None, compare=False)

    @property
    def is_empty(self) -> bool:
        return self._dates is None

    def has_day(self, day: date) -> bool:
        dates = self._dates
        return dates is not None and day.month in dates.months and dates.match_day(day)


def _evaluate(fields: list[str]) -> CronSim | None:
    try:
        return CronSim(" ".join(fields), datetime.min)
    except CronSimError:
        return None


def _bad_field(fields: list[str], index: int) -> InputError:
    name, advice = list(_FIELDS.items())[index]
    return InputError(f'the {name} is "{fields[index][:60]}"; write *, or values from {advice}')


def parse_expression(text: str) -> Expression:
    """`text` is five fields with one space between them, or a word such as @daily."""
    text = text.lower()
    if text == REBOOT:
        return Expression(text)
    if text.startswith("@") and text not in WORDS:
        raise InputError(f'"{text[:60]}" is unknown; write one of {", ".join([REBOOT, *WORDS])}')
    written = WORDS.get(text, text).split(" ")
    fields = [_FULL_NAME.sub(lambda name: name[0][:3], each) for each in written]
    fields[4] = _UP_TO_SUNDAY.sub("-7", fields[4])
    for index, each in enumerate(fields):
        if not all(map(_ITEM.fullmatch, each.split(","))):
            raise _bad_field(written, index)
    if dates := _evaluate(fields):
        minutes, hours = (sum(1 << n for n in values) for values in (dates.minutes, dates.hours))
        return Expression(text, minutes, hours, dates)
    for index, each in enumerate(fields):
        if not _evaluate([each if place == index else "*" for place in range(5)]):
            raise _bad_field(written, index)
    # A date such as 31 February. cron takes it, and people write it to switch an entry off.
    return Expression(text)
