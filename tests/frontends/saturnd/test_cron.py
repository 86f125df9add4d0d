"""The whole front-end, with real jobs, on a simulated clock."""

import os
import sqlite3
import sys
from zoneinfo import ZoneInfo

import pytest
import trio

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup import Job, Limits, open_supervisor
from jobsup.core.supervisor import core_of
from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.cassini import cassini
from jobsup.frontends.saturnd.store import Store
from tests.frontends.saturnd.daemons import Simulation, at, create
from tests.support import eventually

NOON = at("2025-06-02T12:00")


async def test_every_run_is_kept_with_the_last_output(daemon, tmp_path):
    script = 'echo >> "$0"; n=$(wc -l < "$0"); printf "out\\0\\377%d" $n; echo err >&2; exit $n'
    async with daemon.running():
        id = await daemon.add("sh", "-c", script, tmp_path / "count")
        assert await daemon.ask(wire.GetOutput(id, wire.Stream.STDOUT)) is wire.Refusal.NEVER_RUN
        assert await daemon.runs(id) == []
        for time in (NOON, NOON + 60):
            await daemon.move_to(time)
            await daemon.settle()
    async with daemon.running():
        assert await daemon.runs(id) == [(NOON, 1), (NOON + 60, 2)]
        assert await daemon.output(id) == b"out\0\xff2"
        assert await daemon.output(id, wire.Stream.STDERR) == b"err\n"


async def test_a_megabyte_arrives_whole_and_more_is_cut_to_fit_a_pipe(daemon, tmp_path, caplog):
    data = os.urandom(1_000_000)
    (path := tmp_path / "data").write_bytes(data)
    async with daemon.running():
        whole, cut = await daemon.add("cat", path), await daemon.add("cat", path, path)
        await daemon.move_to(NOON)
        assert await daemon.output(whole) == data
        kept = await daemon.output(cut)
        start, end = kept.split(b"\n[saturnd: dropped 951484 bytes here]\n")
        assert data.startswith(start)
        assert data.endswith(end)
        assert len(start + end) + 951_484 == 2_000_000
        assert len(kept) <= 1_048_570
        assert b"end of 2,000,000 bytes" in await daemon.output(cut, wire.Stream.STDERR)
        assert await daemon.runs(cut) == [(NOON, 0)]
    assert f"task {cut}: kept only the start" in caplog.text


@pytest.mark.parametrize(
    ("argv", "limits"),
    [
        (["sh", "-c", "kill -9 $$"], Limits()),
        (["sleep", "99"], Limits(wall=0.05)),
        (["yes"], Limits(output=1000)),
        (["/no/such/program"], Limits()),
    ],
)
async def test_a_run_that_does_not_exit_records_ffff(daemon, argv, limits):
    async with daemon.running(limits=limits):
        id = await daemon.add(*argv)
        await daemon.move_to(NOON)
        assert await daemon.runs(id) == [(NOON, 0xFFFF)]


async def test_a_missing_program_is_explained_on_stderr(daemon):
    async with daemon.running():
        id = await daemon.add("/no/such/program")
        await daemon.move_to(NOON)
        assert b"/no/such/program" in await daemon.output(id, wire.Stream.STDERR)


async def test_jobs_wait_in_the_supervisors_queue(daemon, supervisor):
    supervisor.paused = True
    async with daemon.running():
        id = await daemon.add("true")
        await daemon.move_to(NOON)
        assert supervisor.statistics().queued == 1
        daemon.now += 7
        supervisor.paused = False
        assert await daemon.runs(id) == [(NOON + 7, 0)]


async def test_a_task_does_not_overlap_itself_and_remove_stops_it(daemon, marker, caplog):
    async with daemon.running():
        id = await daemon.add("sh", "-c", f"setsid sleep {marker} & wait")
        await daemon.move_to(NOON)
        await eventually(marker.sleepers)
        await daemon.move_to(NOON + 60)
        assert f"task {id}: skipped" in caplog.text
        assert len([*core_of(daemon.supervisor).jobs()]) == 1
        assert await daemon.ask(wire.Remove(id)) == wire.Done()
        assert not marker.processes()
        assert await daemon.ask(wire.GetRuns(id)) is wire.Refusal.NOT_FOUND
        await daemon.move_to(NOON + 120)
        assert not [*core_of(daemon.supervisor).jobs()]


async def test_terminate_stops_and_records_running_jobs(daemon, marker):
    async with daemon.running() as returned:
        id = await daemon.add("sleep", marker)
        await daemon.move_to(NOON)
        await eventually(marker.sleepers)
        assert await daemon.ask(wire.Terminate()) == wire.Done()
        assert not marker.processes()
        await returned.wait()
    async with daemon.running():
        assert await daemon.runs(id) == [(NOON, 0xFFFF)]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
async def test_serve_leaves_no_descriptor_behind(daemon, tmp_path):
    def held():
        links = (os.path.realpath(f"/proc/self/fd/{fd}") for fd in os.listdir("/proc/self/fd"))
        return [link for link in links if link.startswith(str(tmp_path))]

    async with daemon.running():
        await daemon.add("true")
        assert held()
    assert not held()


async def test_a_restart_runs_the_current_minute_only_if_it_has_not_run(daemon):
    async with daemon.running():
        id = await daemon.add("true")
    for second in (-10, 5, 20, 59):
        daemon.now = NOON + second
        async with daemon.running():
            await daemon.settle()
            runs = await daemon.runs(id)
    assert runs == [(NOON + 5, 0)]


@pytest.mark.parametrize("restart", [False, True], ids=["suspend", "downtime"])
@pytest.mark.parametrize("catch_up", [False, True])
async def test_a_gap_causes_no_burst_and_is_caught_up_once_on_request(daemon, restart, catch_up):
    back = at("2025-06-05T15:10")
    async with daemon.running(catch_up=catch_up):
        frequent = await daemon.add("true")
        daily = await daemon.add("true", minutes="0", hours="13")
        if not restart:
            await daemon.move_to(back)
            await daemon.settle()
    daemon.now = back
    async with daemon.running(catch_up=catch_up):
        await daemon.settle()
        await daemon.move_to(back + 60)
        assert await daemon.runs(frequent) == [(back, 0), (back + 60, 0)]
        assert await daemon.runs(daily) == ([(back, 0)] if catch_up else [])


async def test_catching_up_leaves_alone_a_task_that_missed_nothing(daemon):
    async with daemon.running(catch_up=True):
        id = await daemon.add("true", minutes="0", hours="11")
        await daemon.move_to("2025-06-03T10:00")
        assert await daemon.runs(id) == []


@pytest.mark.parametrize(
    ("midnight", "run"),
    [
        ("2025-03-30T00:00+01:00", "2025-03-30T03:00+02:00"),
        ("2025-10-26T00:00+02:00", "2025-10-26T02:30+02:00"),
    ],
)
async def test_a_daily_task_runs_once_in_a_night_of_daylight_saving(
    supervisor, tmp_path, midnight, run
):
    daemon = Simulation(supervisor, tmp_path, midnight, ZoneInfo("Europe/Paris"))
    async with daemon.running():
        id = await daemon.add("true", minutes="30", hours="2")
        for _ in range(5 * 60):
            await daemon.move_to(daemon.now + 60)
            await eventually(lambda: not [*core_of(supervisor).jobs()])
        assert await daemon.runs(id) == [(at(run), 0)]


async def test_an_idle_daemon_sleeps_until_each_next_minute(daemon):
    async with daemon.running():
        for _ in range(3):
            await daemon.move_to(daemon.now + daemon.naps[-1])
    assert daemon.naps == pytest.approx([30, 60, 60, 60], abs=0.1)


async def test_a_full_disk_refuses_changes_but_stops_no_task(daemon, tmp_path, monkeypatch, caplog):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async with daemon.running():
        id = await daemon.add("touch", tmp_path / "ran")
        with monkeypatch.context() as patch:
            patch.setattr(Store, "_transaction", fail)
            assert await daemon.ask(create("true")) is wire.Refusal.STATE_FAILED
            await daemon.move_to(NOON)
            await eventually(lambda: "cannot record exit code 0" in caplog.text)
        assert await trio.Path(tmp_path / "ran").exists()
        await daemon.move_to(NOON + 60)
        assert await daemon.runs(id) == [(NOON + 60, 0)]
        assert await daemon.ask(create("true")) == wire.Created(id + 1)


async def test_a_due_task_waits_neither_for_a_core_nor_for_a_backlog(tmp_path, marker):
    async with open_supervisor() as supervisor:
        core_of(supervisor).set_default_parallel(1)
        for _ in range(5):
            await supervisor.submit(Job(["sleep", str(marker)]))
        daemon = Simulation(supervisor, tmp_path, "2025-06-02T11:59:30")
        async with daemon.running():
            for _ in range(2):
                await daemon.add("sleep", marker)
            id = await daemon.add("true")
            await daemon.move_to(NOON)
            await eventually(lambda: daemon.verdicts(id) == ["ok"])
            await eventually(lambda: len(marker.sleepers()) == 3)


async def test_with_j_a_task_that_waits_is_not_said_to_be_running(daemon, marker, caplog):
    async with daemon.running():
        ids = [await daemon.add("sleep", marker) for _ in range(3)]
        await daemon.move_to(NOON)
        await daemon.move_to(NOON + 60)
    assert f"task {ids[0]}: skipped, as its previous run has not ended" in caplog.text
    assert f"task {ids[2]}: skipped, as its previous run still waits for a slot" in caplog.text


async def test_a_failure_after_70_megabytes_is_kept_and_logged(daemon, caplog):
    script = "exec >&2; echo first; head -c 70000000 /dev/zero; echo no room; exit 1"
    async with daemon.running():
        id = await daemon.add("sh", "-c", script)
        await daemon.move_to(NOON)
        assert await daemon.runs(id) == [(NOON, 1)]
        kept = await daemon.output(id, wire.Stream.STDERR)
    assert kept.startswith(b"first\n\0")
    assert b"\0no room\nsaturnd: kept only the start and the end" in kept[-200:]
    assert len(kept) <= 1_048_570
    assert f"task {id}: failed (exit code 1); its stderr ends: ...no room" in caplog.text


async def test_killing_a_daemon_that_a_task_left_is_said_with_the_way_out(daemon, marker, caplog):
    async with daemon.running(limits=Limits(linger=0)):
        id = await daemon.add("sh", "-c", f"setsid sleep {marker} &")
        await daemon.move_to(NOON)
        said = (await daemon.output(id, wire.Stream.STDERR)).decode()
    assert not marker.processes()
    for text in (said, caplog.text):
        assert text.count("killed 1 ") == 1
        assert "systemd-run --user" in text


@pytest.mark.parametrize(
    ("argv", "warning"),
    [
        (["echo hi > x"], 'no program "echo hi > x"; a task runs without a shell'),
        (["echo", "hi", ">", "x"], '">" will be a plain argument'),
        (["no-such-program"], "give its full path"),
        (["sh", "-c", "echo hi > x"], ""),
    ],
)
async def test_a_command_that_cannot_work_is_warned_of_at_once(
    daemon, argv, warning, caplog, capsys
):
    async with daemon.running():
        arguments = ["-p", str(daemon.folder / "pipes"), "-c", *argv]
        assert await trio.to_thread.run_sync(cassini, arguments) == b"0\n"
    for text in (caplog.text, capsys.readouterr().err):
        assert warning in text if warning else not text
