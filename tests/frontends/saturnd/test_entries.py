"""A crontab in the daemon, with real jobs, on a simulated clock."""

import sqlite3
import sys
from contextlib import closing

import pytest
import trio

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup import Limits
from jobsup.errors import InputError
from jobsup.frontends.saturnd import watch, wire
from jobsup.frontends.saturnd.store import Store, open_store
from tests.frontends.saturnd.daemons import at
from tests.support import eventually

NOON = at("2025-06-02T12:00")


def lines(daemon):
    with daemon.history() as history:
        return {task.id: task.line for task in history.tasks()}


async def test_an_entry_runs_as_under_cron(daemon, crontab, tmp_path, monkeypatch):
    monkeypatch.setenv("SHELL", "/bin/false")
    monkeypatch.setenv("INHERITED", "yes")
    (tmp_path / "shell").write_text('#!/bin/sh\necho "$PWD $1 $2"')
    (tmp_path / "shell").chmod(0o700)
    crontab.write_text(
        "A=' b '\nLOGNAME=nobody-at-all\n"
        '* * * * * test "$LOGNAME" != nobody-at-all && echo "$SHELL$A$PWD $INHERITED"; cat%x%y\n'
        "* * * * * cat\n"
        f"SHELL={tmp_path}/shell\nHOME=/\nCRON_TZ=Asia/Tokyo\n0 21 2 6 * 100\\%\n0 12 * * * not yet"
    )
    async with daemon.running(crontab=crontab):
        await daemon.pass_minute()
        assert await daemon.output(0) == f"/bin/sh b {tmp_path} yes\nx\ny\n".encode()
        assert await daemon.output(1) == b""
        assert await daemon.output(2) == b"/ -c 100%\n"
        assert await daemon.runs(3) == []
        # The wire cannot say a day of the month, and a removed entry would only come back.
        assert await daemon.ask(wire.List()) == wire.Tasks(())
        assert await daemon.ask(wire.Remove(0)) is wire.Refusal.NOT_FOUND


async def test_variables_limit_the_entries_below_them(daemon, crontab, marker):
    crontab.write_text(
        f"* * * * * yes\nJOBSUP_WALL=50ms\n* * * * * sleep {marker}\n"
        "JOBSUP_WALL=\nJOBSUP_OK_EXIT=4\n* * * * * sleep 0.1; exit 4\n"
        "HOME=/no/such/folder\n* * * * * true"
    )
    async with daemon.running(crontab=crontab, limits=Limits(output=1000)):
        await daemon.pass_minute()
        assert b"JOBSUP_WALL" in await daemon.output(1, wire.Stream.STDERR)
    verdicts = [verdict for id in range(4) for verdict in daemon.verdicts(id)]
    assert verdicts == ["output-limit", "wall-limit", "ok", "start-failed"]


async def test_reboot_runs_at_each_start_and_a_new_entry_not_in_that_minute(daemon, crontab):
    crontab.write_text("@reboot true\n* * * * * :\n")
    for _ in range(2):
        async with daemon.running(crontab=crontab):
            await daemon.settle()
    assert (daemon.verdicts(0), daemon.verdicts(1)) == (["ok", "ok"], [])


async def test_an_edit_is_taken_up_and_entries_keep_their_histories(daemon, crontab):
    same = "* * * * * echo $DB\n"
    crontab.write_text(f"DB=a\n{same}DB=b\n{same}* * * * * false\n* * * * * true\n")
    async with daemon.running(crontab=crontab):
        await daemon.pass_minute()
        crontab.write_text(f"1 12 * * * echo new\n1-5  * * * * true\nDB=b\n{same}@reboot :")
        await daemon.pass_minute()
        assert lines(daemon) == {0: None, 1: 4, 2: None, 3: 2, 4: 1, 5: 5}
        assert [len(daemon.verdicts(id)) for id in range(6)] == [1, 2, 1, 2, 1, 0]
        crontab.write_text("JOBSUP_WALL=1h\n* * * * * false")
        await daemon.pass_minute()
    assert daemon.verdicts(2) == ["failed", "failed"]
    async with daemon.running():
        await daemon.pass_minute()
    assert daemon.verdicts(2) == ["failed", "failed"]
    assert set(lines(daemon).values()) == {None}


async def test_a_new_time_does_not_let_an_entry_overlap_itself(daemon, crontab, marker):
    crontab.write_text(f"0 12 * * * sleep {marker}")
    async with daemon.running(crontab=crontab):
        await daemon.move_to(NOON)
        crontab.write_text(f"* * * * * sleep {marker}")
        await daemon.move_to(NOON + 60)
    assert daemon.verdicts(0) == ["skipped", "cancelled"]


async def test_the_last_good_file_stays_in_force_even_over_a_restart(daemon, crontab, caplog):
    crontab.write_text("* * * * * true\n")
    async with daemon.running(crontab=crontab):
        crontab.write_text("* * * * * false\n61 * * * * true\n")
        await daemon.pass_minute()
        await daemon.pass_minute()
        assert caplog.text.count(f'{crontab}:2: the minute is "61"') == 1
    async with daemon.running(crontab=crontab):
        assert caplog.text.count("the last good crontab stays in force") == 2
        crontab.unlink()
        await daemon.pass_minute()
        assert f"cannot read {crontab}" in caplog.text
    assert daemon.verdicts(0) == ["ok"] * 3


async def test_a_file_that_was_never_good_stops_the_start(daemon, crontab):
    crontab.write_text("@never true\n")
    with pytest.RaisesGroup(pytest.RaisesExc(InputError, match=f"{crontab}:1:")):
        async with daemon.running(crontab=crontab):
            pass


async def test_a_file_that_is_half_written_is_not_run(daemon, crontab, monkeypatch):
    crontab.write_text("")
    readings = iter([b"* * * * * echo half", *[b"* * * * * echo half and half"] * 2])
    async with daemon.running(crontab=crontab):
        monkeypatch.setattr(watch, "read_crontab", lambda *_, **__: next(readings))
        await daemon.pass_minute()
        assert await daemon.output(0) == b"half and half\n"


async def test_an_edit_that_a_full_disk_refused_is_tried_again(daemon, crontab, monkeypatch):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    crontab.write_text("")
    async with daemon.running(crontab=crontab):
        crontab.write_text("* * * * * true")
        with monkeypatch.context() as patch:
            patch.setattr(Store, "_transaction", fail)
            await daemon.pass_minute()
        await daemon.pass_minute()
        assert await daemon.runs(0) == [(NOON + 60, 0)]


async def test_an_entry_is_caught_up_in_its_own_zone(daemon, crontab):
    crontab.write_text("0 22 * * * false\nCRON_TZ=Asia/Tokyo\n0 22 * * * true")
    for time in ("2025-06-02T12:30", "2025-06-02T14:00"):
        daemon.now = at(time)
        async with daemon.running(crontab=crontab, catch_up=True):
            await daemon.settle()
    assert (daemon.verdicts(0), daemon.verdicts(1)) == ([], ["ok"])


async def test_1000_idle_entries_cost_one_sleep_a_minute_and_no_thread(
    daemon, crontab, monkeypatch
):
    crontab.write_text("".join(f"{number % 60} 3 * * * echo {number}\n" for number in range(1000)))
    async with daemon.running(crontab=crontab):
        with monkeypatch.context() as patch:
            patch.setattr(trio.to_thread, "run_sync", None)
            patch.setattr(trio, "sleep", None)
            for _ in range(3):
                await daemon.move_to(daemon.now + daemon.naps[-1])
    assert daemon.naps == pytest.approx([30, 60, 60, 60], abs=0.1)


async def test_the_history_keeps_recent_outputs_and_the_last_failures(daemon, crontab):
    crontab.write_text("* * * * * echo >> count; wc -l < count; test $(wc -l < count) -gt 2")
    async with daemon.running(crontab=crontab):
        for _ in range(8):
            await daemon.pass_minute()
    with daemon.history() as history:
        kept = [int(history.output(0, run.run)[0]) for run in history.runs(0) if run.has_output]
    assert (len(daemon.verdicts(0)), kept) == (8, [2, 4, 5, 6, 7, 8])
    async with daemon.running(crontab=crontab, keep_runs=2):
        await daemon.pass_minute()
        assert await daemon.runs(0) == [(NOON + 420, 0), (NOON + 480, 0)]
    with daemon.history() as history, pytest.raises(InputError, match="choose one of 8, 9"):
        history.output(0, 2)


async def test_the_hook_gets_a_failure_as_data(daemon, crontab, tmp_path):
    (tmp_path / "said").write_bytes(b"x" * 9999 + b"\n~!$(touch oops) `touch oops`'\"\0\xff\n")
    crontab.write_text("MAILTO=joe\n* * * * * true\n* * * * * cat said >&2; echo out; exit 3")
    shown = '"$JOBSUP_TASK $JOBSUP_VERDICT $JOBSUP_EXIT_CODE $JOBSUP_STDOUT $MAILTO"'
    hook = f'cd; cat >> report; echo {shown} >> seen; printf %s "$JOBSUP_STDERR" > stderr'
    async with daemon.running(crontab=crontab, on_failure=hook):
        await daemon.pass_minute()
    ending = "~!$(touch oops) `touch oops`'\"\ufffd"
    assert (tmp_path / "seen").read_text() == "1 failed 3 out joe\n"
    assert (tmp_path / "stderr").read_text().endswith(f"x\n{ending}")
    report = (tmp_path / "report").read_text()
    assert report.startswith("Task 1, ")
    assert "failed (exit code 3)\n\ncommand:\n  cat said" in report
    assert report.endswith(f"x\n  {ending}\n")
    assert not (tmp_path / "oops").exists()


async def test_the_hook_hears_once_of_a_run_that_hangs(daemon, crontab, marker, caplog):
    crontab.write_text(f"* * * * * sleep {marker}")
    async with daemon.running(crontab=crontab, on_failure="echo $JOBSUP_VERDICT >&2; false"):
        for minutes in range(4):
            await daemon.move_to(NOON + 60 * minutes)
        said = "--on-failure for task 0: failed (exit code 1); its stderr ends: skipped"
        await eventually(lambda: said in caplog.text)
        assert await daemon.ask(wire.GetRuns(0)) == wire.Runs(())
    assert caplog.text.count("--on-failure") == 1
    assert daemon.verdicts(0) == ["skipped"] * 3 + ["cancelled"]


async def test_the_hook_hears_of_a_run_that_a_crash_cut_off(daemon, crontab, tmp_path):
    crontab.write_text("@daily true")
    async with daemon.running(crontab=crontab):
        pass
    with closing(open_store(tmp_path / "state" / "state.sqlite")[0]) as store:
        store.mark_served([], [0], NOON)
    async with daemon.running(crontab=crontab, on_failure="echo $JOBSUP_VERDICT > ~/seen"):
        await daemon.settle()
    assert (tmp_path / "seen").read_text() == "lost\n"
