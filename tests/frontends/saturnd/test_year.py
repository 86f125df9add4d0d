"""A year of a crontab on a simulated clock, against croniter."""

from collections import defaultdict
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from croniter import croniter

from jobsup.frontends.saturnd.crontab import parse_crontab
from jobsup.frontends.saturnd.schedule import ScheduledTask, next_run, take_due

EXPRESSIONS = """
@yearly | @annually | @monthly | @weekly | @daily | @midnight
30 2 * * * | 30 1 * * * | 0,30 2 * * 0 | */15 1,2 * 3,10,11 0 | 45 * 1-12 3,11 *
30 4 1,15 * 5 | 0 0 13 * fri | 0 0 */2 * 1 | 0 6 1-7 * */7 | 15 3 1-31 2 mon
0 12 29 2 * | 0 0 31 * * | 45 23 30,31 * * | 0 9 * * 7 | 0 9 * * 5-7 | 0 22 * * MON-FRI
15 14 1 jan-mar,Oct * | 0 0 1 */3 * | 0 8 10-20/5 2-12/2 * | 0-45/15 9-11 * jun tue,thu
0 */6 * * sat | 30 0-23/7 * dec * | 00 05 08 09 * | 15,45 18 * * 1-5/2 | 0 0 30 2 wed
0 3 * * sun | 0 2 * * * | */30 12 25 12 *
"""
ZONES = ["Europe/Paris", "America/New_York"]
START, END = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) // 60 for year in (2028, 2029))
# All are runs that croniter has, and that the part of Debian's cron(8) on clock changes rules out.
DIFFERENCES = {
    # A job at a particular time is not run again in the hour that repeats.
    ("0 2 * * *", "2028-10-29 02:00+01:00", "croniter"),
    ("30 2 * * *", "2028-10-29 02:30+01:00", "croniter"),
    ("0,30 2 * * 0", "2028-10-29 02:00+01:00", "croniter"),
    ("0,30 2 * * 0", "2028-10-29 02:30+01:00", "croniter"),
    ("30 1 * * *", "2028-11-05 01:30-05:00", "croniter"),
    # A job with a wildcard follows the new time at once, and so a skipped hour is not made up.
    ("*/15 1,2 * 3,10,11 0", "2028-03-26 03:00+02:00", "croniter"),
    ("*/15 1,2 * 3,10,11 0", "2028-03-12 03:00-04:00", "croniter"),
}


def fired(expressions, step):
    lines = [
        line for zone in ZONES for line in (f"CRON_TZ={zone}", *map("{} x".format, expressions))
    ]
    entries = parse_crontab("year", "\n".join(lines).encode()).entries
    tasks = {
        (each.zone.key, each.expression.text): ScheduledTask(each.expression, START - 1, each.zone)
        for each in entries
    }
    assert len(tasks) == 2 * len(expressions)
    runs = defaultdict(list)
    for minute in range(START, END, step):
        for key in take_due(tasks, minute, UTC):
            runs[key].append(minute)
    return {key: (task, runs[key]) for key, task in tasks.items()}


def croniters(zone, expression):
    start = datetime.fromtimestamp(START * 60 - 1, ZoneInfo(zone))
    # The option is cron's rule that a day field which starts with * restricts nothing by itself.
    times = croniter(expression, start, implement_cron_bug=True)
    while (minute := int(times.get_next(float)) // 60) < END:
        yield minute


def differences(expressions, step):
    found = set()
    for (zone, text), (task, runs) in fired(expressions, step).items():
        assert runs
        predicted = [next_run(task.timing, after, task.zone) for after in [START - 1, *runs[:-1]]]
        assert predicted == runs
        for minute in set(runs) ^ set(croniters(zone, text)):
            time = datetime.fromtimestamp(minute * 60, ZoneInfo(zone)).isoformat(" ", "minutes")
            found.add((text, time, "jobsup" if minute in runs else "croniter"))
    return found


def test_a_year_fires_when_croniter_says():
    expressions = [each.strip() for each in EXPRESSIONS.strip().replace("\n", "|").split("|")]
    assert len(expressions) >= 30
    # Every time above is on a quarter of an hour.
    assert differences(expressions, step=15) == DIFFERENCES
