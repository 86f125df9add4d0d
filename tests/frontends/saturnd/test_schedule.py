from collections import defaultdict
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.saturnd.schedule import ScheduledTask, next_run, take_due
from jobsup.frontends.saturnd.timing import Timing

PARIS = ZoneInfo("Europe/Paris")
LORD_HOWE = ZoneInfo("Australia/Lord_Howe")
YEAR = [date(2025, 1, 1) + timedelta(days) for days in range(365)]


def minute_of(text):
    return int(datetime.fromisoformat(text).timestamp()) // 60


def fired(timing, minutes):
    entries = {0: ScheduledTask(timing, 0)}
    return [minute for minute in minutes if take_due(entries, minute, PARIS)]


@pytest.mark.parametrize(
    ("zone", "new_year", "skipped", "after_gap", "repeated", "first_time", "rhythm"),
    [
        (PARIS, "+01:00", "02:30", "03-30T03:00+02:00", "02:30", "10-26T02:30+02:00", 20),
        (LORD_HOWE, "+11:00", "02:15", "10-05T02:30+11:00", "01:45", "04-06T01:45+11:00", 15),
    ],
    ids=["Paris", "Lord Howe"],
)
def test_a_year_fires_exactly_the_expected_runs(
    zone, new_year, skipped, after_gap, repeated, first_time, rhythm
):
    start = minute_of(f"2025-01-01T00:00{new_year}")
    year = range(start, start + 365 * 24 * 60)
    timings = {
        "skipped": Timing.parse(skipped[3:], skipped[:2]),
        "repeated": Timing.parse(repeated[3:], repeated[:2]),
        "weekly": Timing.parse("0", "9", "wed"),
        "rhythm": Timing.parse(f"*/{rhythm}"),
    }
    entries = {name: ScheduledTask(timing, start - 1) for name, timing in timings.items()}
    runs = defaultdict(list)
    for minute in year:
        for name in take_due(entries, minute, zone):
            runs[name].append(minute)

    def expected(time, days):
        exceptions = {
            (f"2025-{after_gap[:5]}", skipped): f"2025-{after_gap}",
            (f"2025-{first_time[:5]}", repeated): f"2025-{first_time}",
        }
        usual = {
            day: datetime.fromisoformat(f"{day}T{time}").replace(tzinfo=zone).isoformat()
            for day in map(str, days)
        }
        return [minute_of(exceptions.get((day, time), text)) for day, text in usual.items()]

    assert runs == {
        "skipped": expected(skipped, YEAR),
        "repeated": expected(repeated, YEAR),
        "weekly": expected("09:00", [day for day in YEAR if day.isoweekday() == 3]),
        "rhythm": list(year[::rhythm]),
    }
    for name in ("skipped", "repeated", "weekly"):
        predicted = [next_run(timings[name], after, zone) for after in [start, *runs[name][:-1]]]
        assert predicted == runs[name]


def bits(size):
    values = st.sets(st.integers(0, size - 1), min_size=1, max_size=4)
    return values.map(lambda chosen: sum(1 << value for value in chosen))


@given(
    st.builds(Timing, bits(60), bits(4) | st.just((1 << 24) - 1), st.just(127)),
    st.sampled_from(
        [
            (PARIS, "2025-03-30T01:00Z"),
            (PARIS, "2025-10-26T01:00Z"),
            (LORD_HOWE, "2025-04-05T15:00Z"),
            (LORD_HOWE, "2025-10-04T15:30Z"),
        ]
    ),
    st.integers(-200, 100),
)
def test_the_next_run_is_the_one_that_fires_across_a_shift(timing, shift, offset):
    zone, time = shift
    after = minute_of(time) + offset
    entries = {0: ScheduledTask(timing, after)}
    first = next(m for m in range(after + 1, after + 5000) if take_due(entries, m, zone))
    assert next_run(timing, after, zone) == first


def test_a_timing_with_no_valid_minute_has_no_next_run():
    assert next_run(Timing(minutes=1 << 60), 0, PARIS) is None


def test_a_frequent_task_of_limited_hours_is_not_silent_in_the_repeated_hour():
    start = minute_of("2025-10-26T02:00+02:00")
    night = range(start, start + 120)
    assert fired(Timing.parse("*/10", "2"), night) == list(night[::10])
    assert fired(Timing.parse("0,30", "2"), night) == [start, start + 30]


def test_a_clock_set_back_neither_repeats_a_daily_task_nor_stalls_a_frequent_one():
    nine = minute_of("2025-06-02T09:00+02:00")
    minutes = [*range(nine - 5, nine + 5), *range(nine - 30, nine + 5)]
    assert fired(Timing.parse("0", "9"), minutes) == [nine]
    assert fired(Timing.parse(), minutes) == minutes


def test_a_clock_set_back_by_days_is_simply_followed():
    nine = minute_of("2025-06-02T09:00+02:00")
    minutes = [nine, nine - 2 * 24 * 60, nine - 24 * 60, nine]
    assert fired(Timing.parse("0", "9"), minutes) == minutes
