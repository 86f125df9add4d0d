"""Reading a crontab's text."""

import re
import sys
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from jobsup.errors import InputError
from jobsup.frontends.saturnd.crontab import parse_crontab
from jobsup.frontends.saturnd.schedule import next_run

CLEAN = """\
# Sauvegarde de l'été
SHELL=/bin/bash
GREETING = " café "
JOBSUP_WALL=10m
30 4 1,15 * fri echo "$GREETING"  two # spaces
CRON_TZ=Asia/Tokyo
@daily mail joe%Joe,%%é 100\\%
"""


def parse(text):
    return parse_crontab("tab", text if isinstance(text, bytes) else text.encode())


def upcoming(expression, after, zone=UTC):
    [entry] = parse(f"{expression} x").entries
    minute = next_run(entry.expression, int(datetime.fromisoformat(after).timestamp()) // 60, zone)
    return minute and datetime.fromtimestamp(minute * 60, zone).isoformat(" ", "minutes")


def test_variables_limits_and_the_zone_hold_for_the_entries_below_them():
    first, second = parse(CLEAN).entries
    assert (first.line, first.shell, first.zone) == (5, "/bin/bash", None)
    assert first.variables == {"SHELL": "/bin/bash", "GREETING": " café ", "JOBSUP_WALL": "10m"}
    assert first.script_and_input() == ('echo "$GREETING"  two # spaces', "")
    assert second.script_and_input() == ("mail joe", "Joe,\n\né 100%\n")
    assert (second.zone.key, second.limits) == ("Asia/Tokyo", {"wall": 600})


def test_an_empty_limit_is_the_daemons_and_none_is_no_limit():
    text = "JOBSUP_CPU=1\nJOBSUP_MEMORY=1G\n@daily a\nJOBSUP_CPU=\nJOBSUP_MEMORY=none\n@daily b=c"
    assert [entry.limits for entry in parse(text).entries] == [
        {"cpu": 1, "memory": 1 << 30},
        {"memory": None},
    ]


@pytest.mark.parametrize(
    ("command", "script", "stdin"),
    [
        (r"date +\%F", "date +%F", ""),
        (r"printf a\\n\t", r"printf a\n\t", ""),
        (r"a\\%b\\%c\d", "a\\", "b\\\\\nc\\d\n"),
        ("cat%", "cat", ""),
        ("cat%a%", "cat", "a\n"),
    ],
)
def test_percent_signs_and_backslashes_are_crons(command, script, stdin):
    assert parse(f"@daily {command}").entries[0].script_and_input() == (script, stdin)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n\t ").rstrip(),
        CLEAN.replace("30 4 1,15 * fri ", "30\t4  1,15 \t*\tFRI\t\t"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.encode().replace("été".encode(), "été".encode("cp1252")),
    ],
    ids=range(9),
)
def test_a_file_gives_the_same_entries_however_it_was_saved(saved):
    assert parse(saved) == parse(CLEAN)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("60 * * * * x", 'the minute is "60"'),
        ("5/10 * * * * x", 'the minute is "5/10"'),
        ("*/0 * * * * x", 'the minute is "*/0"'),
        ("* 17-9 * * * x", 'the hour is "17-9"'),
        ("* * L * * x", 'the day of the month is "l"'),
        ("* * 0 * * x", 'the day of the month is "0"'),
        ("* * 31 mon * x", 'the month is "mon"'),
        ("* * * * 5#2 x", 'the day of the week is "5#2"'),
        ("* * * * run now", 'the day of the week is "run"'),
        ("* * * * * * x", "a field too many"),
        ("0 0 1 1 * 2030 x", "a field too many"),
        ("* * * * *", "no command"),
        ("@daily # later", "no command"),
        ("* * *", "ends early"),
        ("@fortnightly x", "is unknown"),
        ("export A=b", "write NAME=VALUE"),
        ('A="b', "starts with a quote"),
        ("CRON_TZ=Mars/Base", "name a time zone"),
        ("CRON_TZ=../../etc/passwd", "name a time zone"),
        ("CRON_TZ=Europe", "name a time zone"),
        ("JOBSUP_MEMORY=512", 'JOBSUP_MEMORY is "512"'),
        ("0\xa00 * * * x", "no-break space"),
        ("0 9\u201317 * * * x", "en dash"),
        ("\u200bA=b", "zero width space"),
        (b"@daily echo caf\xe9", "not UTF-8"),
        (b"@daily a\0b and more than a few letters", "NUL"),
    ],
)
def test_a_mistake_is_named_with_its_line(line, cause):
    with pytest.raises(InputError, match=f"^tab:3: .*{re.escape(cause)}"):
        parse(b"# one\n@daily two\n" + (line if isinstance(line, bytes) else line.encode()))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * (1 << 20) + "\n", "over 1 MiB"),
        ("@reboot x\n" * 10_001, "tab:10001: there are over 10,000 entries"),
        ("".join(f"V{number}=\n" for number in range(257)), "tab:257: there are over 256"),
    ],
    ids=["bytes", "entries", "variables"],
)
def test_sizes_are_bounded(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


@pytest.mark.parametrize(
    ("line", "notice"),
    [
        ("MAILTO=joe", "--on-failure"),
        ("JOBSUP_TIMEOUT=5m", "is not a limit"),
        ("PATH=$HOME/bin:/bin", "no $ or ~ expanded"),
        ("A=b # why", "part of A"),
        ("TZ=UTC", "CRON_TZ"),
        ("0 0 31 2 * x", "never run"),
        ("@daily tar cf $(date +%F).tar .", "first %"),
        ("@reboot server &", "ok whatever happens"),
        ("@daily root backup", "names a user"),
        ("@daily www-data /no/such/php cron.php", "names a user"),
        ("@daily deploy-bot\tcd /srv && make", "names a user"),
        ("@daily rm \u201ca b\u201d", "typographic"),
    ],
)
def test_what_is_valid_but_probably_wrong_gets_a_notice(line, notice):
    [found] = parse(line).notices
    assert found.startswith("tab:1: ")
    assert notice in found


@pytest.mark.skipif(sys.platform == "win32", reason="it has other programs")
def test_a_command_that_runs_another_is_not_taken_for_a_user(tmp_path):
    (tmp_path / "mine").touch(0o755)
    entries = "@daily nice sh a\n@daily exec sh a\n@daily cd test\n@daily A=b sh a"
    assert not parse(f"{entries}\nPATH={tmp_path}\n@daily mine /bin/sh").notices
    assert "names a user" in parse("@daily mine /bin/sh").notices[0]


def test_a_stop_signal_without_a_grace_gets_a_notice():
    [notice] = parse("JOBSUP_STOP_SIGNAL=INT\n@daily a\nJOBSUP_GRACE=5\n@daily b").notices
    assert notice.startswith("tab:2: JOBSUP_STOP_SIGNAL")


@pytest.mark.skipif(sys.platform == "win32", reason="there is no /bin/sh")
def test_syntax_that_would_make_a_failure_ok_gets_a_notice(monkeypatch):
    monkeypatch.setattr("os.path.realpath", lambda path: "/usr/bin/dash")
    [notice] = parse('MAILTO=""\n@daily false &> a\nSHELL=/bin/bash\n@daily false &> a').notices
    assert re.match("tab:2: &> .* set SHELL=/bin/bash", notice)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("0 0 * * Friday-Sunday", "2025-06-06 00:00+00:00"),
        ("0 0 * * sun-sun", "2025-06-08 00:00+00:00"),
        ("0 0 29 February */7", "2032-02-29 00:00+00:00"),
        ("0 0 30 2 *", None),
        ("@reboot", None),
    ],
)
def test_the_next_run_of_an_unusual_entry(expression, expected):
    assert upcoming(expression, "2025-06-02T12:00Z") == expected


def test_a_yearly_entry_sees_the_repeated_hour_before_the_next_year():
    found = upcoming("*/10 2 26 10 *", "2025-10-26T02:50+02:00", ZoneInfo("Europe/Paris"))
    assert found == "2025-10-26 02:00+01:00"
