"""The queue among other servers: finding it, its default limits, tidying it and stopping it."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from jobsup import Limits
from jobsup.control import blocking
from jobsup.errors import InputError
from tests.frontends.queue.servers import ask, gated, parts, server, states, submit, verdicts
from tests.support import JOBSUP, PATIENCE, ROOT, background, jobsup, wait_until


@contextmanager
def serving(*arguments, program=JOBSUP, **options):
    with background([*program, *arguments], **options) as process:
        wait_until(lambda: blocking.running(control=str(process.pid)))
        yield process


def pid_of(control):
    return blocking.ask(control, "status", {})["pid"]


def test_among_several_servers_an_id_a_name_or_a_pid_finds_the_right_one(state, tmp_path, marker):
    (tmp_path / "jobsup.toml").write_text('[why3]\nsocket = "shared.sock"\n')
    relaying = "serve", "why3", "--socket", "relay.sock", "--connect", "shared.sock"
    with (
        serving("serve", "all", cwd=tmp_path) as shared,
        serving(*relaying, cwd=tmp_path) as relay,
    ):
        assert pid_of(None) == pid_of("why3") == pid_of("all") == shared.pid
        assert pid_of(str(relay.pid)) == relay.pid
        with server(state) as queue:
            with pytest.raises(InputError, match="2 supervisors are running"):
                pid_of(None)
            assert pid_of("queue") == pid_of(str(queue.pid)) == queue.pid
            id = submit(queue, "sleep", marker)
            jobsup("cancel", id, check=True)
            assert verdicts(queue, id) == ["cancelled"]
            (tmp_path / "queue").mkdir()  # Only a socket of that name would go first.
            jobsup("stop", "--control", "queue", cwd=tmp_path, check=True)
            assert queue.wait(PATIENCE) == 143
        with pytest.raises(InputError, match="has that name or pid"):
            pid_of("queue")


def test_a_job_gets_the_default_limits_that_it_does_not_name(state):
    with serving("serve", "queue", "--state", state, "--wall", "1h", "--grace", "3", "--cpu", "9"):
        ask("pause")
        jobsup("submit", "true", check=True)
        jobsup("submit", "--wall", "none", "--grace", "0", "--cpu", "20", "true", check=True)
        # The warning about the signal takes this one through Typer.
        jobsup("submit", "--wall", "none", "--stop-signal", "INT", "true", check=True)
    with server(state) as process:
        assert verdicts(process, "1", "2", "3") == ["ok"] * 3
        ask("pause")
        ask("restart", ids=["1", "2", "3"])
        limits = [job["limits"] for job in ask("status")["waiting"]]
    got = [(each["wall"], each["grace"], each["cpu"]) for each in limits]
    assert got == [(3600, 3, 9), (None, 0, 20), (None, 3, 9)]


def test_restart_failed_takes_what_went_wrong_and_what_was_skipped_for_it(state, tmp_path):
    with server(state) as process:
        ok = submit(process, "true")
        failed = submit(process, "test", "-e", tmp_path / "mended")
        skipped = submit(process, "true", after=[ok, failed])
        further = submit(process, "true", after=[skipped])
        verdicts(process, further)
        cancelled = submit(process, "sleep", 99)
        submit(process, "true", after=[cancelled, failed])
        ask("cancel", id=cancelled)
        (tmp_path / "mended").touch()
        assert jobsup("restart", "--failed").stdout == b"2\n3\n4\n"
        verdicts(process, further)
        assert [*states().values()] == ["ok"] * 4 + ["cancelled", "skipped"]
        assert ask("restart-failed") == {"ids": []}


def test_cancel_all_starts_none_of_them_and_clean_takes_only_those_named(state, tmp_path, marker):
    with server(state) as process:
        verdicts(process, submit(process, "true"))
        running = submit(process, "sleep", marker)
        queued = submit(process, "touch", tmp_path / "ran")
        waiting = submit(process, "true", after=[queued])
        wait_until(marker.sleepers)
        with pytest.raises(InputError, match="job 2 has not ended"):
            ask("clean-some", ids=["1", running])
        assert jobsup("cancel").returncode == 2
        jobsup("cancel", "--all", check=True)
        assert not marker.sleepers() and not (tmp_path / "ran").exists()
        assert [*states().values()] == ["ok"] + ["cancelled"] * 3
        with pytest.raises(InputError, match="job 4 comes after job 3"):
            ask("clean-some", ids=[queued])
        assert jobsup("clean", queued, waiting).stdout == b"removed 2 jobs: 2 cancelled\n"
        assert states() == {"1": "ok", running: "cancelled"}


def test_list_shows_exit_codes_and_times(state, marker):
    began = time.time()
    with server(state) as process:
        submit(process, "sh", "-c", "exit 7")
        submit(process, "sleep", 99, limits=Limits(wall=0.1))
        submit(process, "sleep", marker)
        submit(process, "true")
        wait_until(marker.sleepers)
        jobs = parts("list")
        rows = [line.split() for line in jobsup("list").stdout.decode().splitlines()]
    assert [row[3] for row in rows] == ["EXIT", "7", "SIGKILL", "-", "-"]
    assert [row[4:6].count("-") for row in rows] == [0, 0, 0, 0, 2]
    assert began < jobs[0]["started_at"] < jobs[1]["started_at"] < jobs[2]["started_at"]
    assert jobs[1]["wall_seconds"] >= 0.1 and jobs[3]["wall_seconds"] is None


def release(commit, folder):
    """The command of an earlier release, from this repository's history."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history")
    subprocess.run(
        ["tar", "-x", "-C", folder, "supervisor", "cli"], input=archive.stdout, check=True
    )
    (folder / "supervisor").rename(folder / "jobsup")
    (folder / "cli").rename(folder / "jobsup/cli")
    return [sys.executable, "-m", "jobsup"]  # Run in `folder`, it finds that copy first.


@pytest.mark.parametrize("commit", [None, "ad3dfd0", "28a948f"])
def test_a_drain_loses_no_job_also_on_a_server_of_an_earlier_release(commit, state, tmp_path):
    program = release(commit, tmp_path) if commit else JOBSUP
    arguments = "serve", "queue", "--state", state, "-j", 1
    with serving(*arguments, program=program, cwd=tmp_path) as old:
        wait_until(lambda: ask("identify")["offers"])
        assert ("frontends" in ask("identify")) == (commit is None)
        commands = [gated(tmp_path / "gate", "echo whole"), ["touch", "ran"], ["true"]]
        for argv, after in zip(commands, ([], [], ["1"]), strict=True):
            job = {"argv": argv, "cwd": str(tmp_path), "env": dict(os.environ)}
            ask("submit", job=job | {"limits": {}, "priority": 0}, after=after)
        if commit:
            refused = jobsup("clean", "1")
            assert f"jobsup stop --drain --control {old.pid}".encode() in refused.stderr
        with background([*JOBSUP, "stop", "--drain"]) as stopping:
            wait_until(lambda: ask("status")["paused"])
            assert ask("status")["running"] == 1 and stopping.poll() is None
            (tmp_path / "gate").touch()
            assert stopping.wait(PATIENCE) == 0
        assert not (tmp_path / "ran").exists()
        with server(state) as new:
            assert verdicts(new, "1", "2", "3") == ["ok"] * 3
            assert jobsup("logs", "1").stdout == b"whole\n"
        assert old.wait(PATIENCE) == 128 + signal.SIGTERM


def test_a_plain_stop_cuts_a_drain_short_and_a_stopped_batch_has_not_succeeded(marker):
    with serving("run", "--json", "--", "sleep", marker, stdout=subprocess.PIPE) as batch:
        wait_until(marker.sleepers)
        with background([*JOBSUP, "stop", "--drain", "--control", "batch"]) as draining:
            wait_until(lambda: ask("status")["paused"])
            jobsup("stop", check=True)
            assert not marker.sleepers() and draining.wait(PATIENCE) == 0
        assert json.loads(batch.stdout.readline())["verdict"] == "cancelled"
        assert batch.wait(PATIENCE) == 143


def test_q_leaves_top_and_the_terminal_is_as_it_was(state):
    import fcntl
    import termios

    ours, theirs = os.openpty()
    before = termios.tcgetattr(theirs)
    terminal = {"stdin": theirs, "stdout": theirs, "start_new_session": True}
    terminal["preexec_fn"] = lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)
    argv = [*JOBSUP, "top", "--interval", "1h"]
    try:
        with server(state), background(argv, env=os.environ | {"TERM": "xterm"}, **terminal) as top:
            wait_until(lambda: termios.tcgetattr(theirs) != before)
            os.write(ours, b"q")
            assert top.wait(PATIENCE) == 0
        assert termios.tcgetattr(theirs) == before
    finally:
        os.close(ours)
        os.close(theirs)


def test_cancelling_the_last_job_of_a_drain_succeeds(state, marker):
    with server(state) as process:
        submit(process, "sleep", marker)
        wait_until(marker.sleepers)
        with background([*JOBSUP, "stop", "--drain"]) as stopping:
            wait_until(lambda: ask("status")["paused"])
            assert jobsup("cancel", "1").returncode == 0 and stopping.wait(PATIENCE) == 0
