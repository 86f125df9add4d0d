"""The control socket and its commands, against real supervisors."""

import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
import trio

from jobsup.control import client, wire
from jobsup.control.server import open_control
from jobsup.core.supervisor import core_of
from jobsup.errors import JobsupError
from tests.frontends.why3.client import Client, server
from tests.support import JOBSUP, PATIENCE, background, eventually, jobsup, require, wait_until


def status(*options):
    return json.loads(jobsup("status", "--json", *options, check=True).stdout)


def sockets():
    return sorted(Path(os.environ["XDG_RUNTIME_DIR"]).glob("jobsup/*"))


@contextmanager
def batch(marker, *options, jobs=6):
    argv = [*JOBSUP, "run", "--json", "-j", "1", *options, "--", "sleep", "{}", ":::"]
    with background([*argv, *[marker] * jobs], stdout=subprocess.PIPE) as process:
        wait_until(marker.sleepers)
        yield process


def test_parallel_takes_effect_on_a_running_batch(marker):
    with batch(marker, "--memory", "100M"):
        before = status()
        assert [before[name] for name in ("parallel", "running", "queued")] == [1, 1, 5]
        [job] = before["jobs"]
        assert (job["frontend"], job["argv"]) == ("batch", ["sleep", str(marker)])
        assert 0 < job["memory_bytes"] < job["limits"]["memory"] == 100 << 20
        assert sockets()[0].stat().st_mode & 0o777 == 0o600
        jobsup("parallel", "4", check=True)
        assert status()["running"] == 4
        wait_until(lambda: len(marker.sleepers()) == 4)
    assert not sockets()


def test_parallel_takes_effect_on_a_why3_server(tmp_path, marker):
    control = ["--control", tmp_path / "control"]
    with server(tmp_path, "-j", "1", *control) as (_, path), Client(path) as why3:
        why3.send(*[f"run;{id};0;0;sleep;{marker}" for id in range(6)])
        assert why3.line() == "S;0"
        jobsup("parallel", "4", *control, check=True)
        assert [why3.line() for _ in range(3)] == ["S;1", "S;2", "S;3"]
        assert status(*control)["queued"] == 2


def test_pause_resume_and_cancel(marker):
    with batch(marker, "--retries", "3", jobs=2) as run:
        jobsup("pause", check=True)
        [first], [second] = status()["jobs"], status()["waiting"]
        jobsup("cancel", first["id"], check=True)
        assert json.loads(run.stdout.readline())["verdict"] == "cancelled"
        assert not marker.sleepers()
        assert b"0 of 1 slots in use, 1 queued, 1 finished, paused" in jobsup("status").stdout
        unknown = jobsup("cancel", first["id"])
        assert (unknown.returncode, b"no job" in unknown.stderr) == (2, True)
        jobsup("resume", check=True)
        assert status()["jobs"][0]["id"] == second["id"]


def test_several_supervisors_are_listed_and_a_dead_one_is_not(tmp_path, marker):
    assert b"no supervisor is running" in jobsup("status").stderr
    with batch(marker) as run, server(tmp_path) as (why3, _):
        wait_until(lambda: len(sockets()) == 2)
        ambiguous = jobsup("status")
        assert ambiguous.returncode == 2
        assert all(f"--control {path}" in ambiguous.stderr.decode() for path in sockets())
        why3.kill()
        why3.wait(PATIENCE)
        assert status()["pid"] == run.pid
        assert len(sockets()) == 1


def test_a_runtime_directory_that_others_can_write_is_not_used():
    folder = Path(os.environ["XDG_RUNTIME_DIR"], "jobsup")
    folder.mkdir()
    folder.chmod(0o777)
    run = jobsup("run", "--", "ls", folder)
    assert (run.returncode, run.stdout) == (0, b"")
    assert b"without a control socket" in run.stderr


def test_top_shows_usage_against_limits_and_commands_as_text(tmp_path, marker):
    require("tmux")
    tmux = ["tmux", "-S", tmp_path / "tmux", "-f", os.devnull]
    argv = [*JOBSUP, "run", "--cpu", "9", "--memory", "64M", "--", "sh", "-c", f"sleep {marker}"]

    def screen():
        return subprocess.check_output([*tmux, "capture-pane", "-p"], text=True)

    with background([*argv, "[red]\x1b[2J"]):
        wait_until(marker.sleepers)
        top = [*tmux, "new-session", "-d", "-x", "160", *JOBSUP, "top"]
        subprocess.run(top, env=os.environ | {"COLUMNS": "160"}, check=True)
        try:
            wait_until(lambda: "/64M" in screen())
            parts = ("batch", "/9.00s", r"[red]\x1b[2J")
            wait_until(lambda: all(part in screen() for part in parts))
        finally:
            subprocess.run([*tmux, "kill-server"], check=True)


@pytest.mark.parametrize(
    "line",
    [
        b"\xff",
        b"[]",
        b"[" * 100_000,
        b'{"command": 5}',
        b'{"command": "dance"}',
        b'{"command": "parallel", "count": 0}',
        b'{"command": "parallel", "count": true}',
    ],
    ids=range(7),
)
async def test_a_bad_request_is_refused_and_the_next_is_served(supervisor, tmp_path, line):
    path = str(tmp_path / "control")

    def talk():
        with socket.socket(socket.AF_UNIX) as raw:
            raw.connect(path)
            raw.sendall(line + b'\n{"command": "status"}\n')
            with raw.makefile("rb") as replies:
                return [wire.decode(replies.readline()) for _ in range(2)]

    async with open_control(core_of(supervisor), "test", path):
        refusal, reply = await trio.to_thread.run_sync(talk)
    assert "error" in refusal
    assert reply["parallel"] == 2


async def test_an_oversized_line_ends_only_its_connection(supervisor, tmp_path):
    path = str(tmp_path / "control")
    async with open_control(core_of(supervisor), "test", path):
        async with await trio.open_unix_socket(path) as raw:
            with pytest.raises(trio.BrokenResourceError):
                await raw.send_all(b"x" * 2 * wire.MAX_LINE)
        assert (await client.ask(path, "status", {}))["name"] == "test"


async def test_the_queue_is_found_again_after_a_logout(supervisor, monkeypatch):
    monkeypatch.setattr("jobsup.control.server.RELISTEN_SECONDS", 0.01)
    async with open_control(core_of(supervisor), "queue", None):
        shutil.rmtree(os.environ["XDG_RUNTIME_DIR"])
        os.mkdir(os.environ["XDG_RUNTIME_DIR"], 0o700)
        await eventually(sockets)
        assert (await client.ask(str(sockets()[0]), "status", {}))["name"] == "queue"
    assert not sockets()


async def test_a_queue_of_the_earlier_release_is_named_as_such(supervisor):
    core_of(supervisor).commands |= dict.fromkeys(["submit", "wait", "drain"])
    async with open_control(core_of(supervisor), "queue", None):
        with pytest.raises(JobsupError, match=f"stop --drain --control {os.getpid()}`"):
            await client.find(None, offering="submit")


def test_cancel_reaches_a_job_that_waits_for_another(tmp_path, marker):
    jobs = [
        {"id": "first", "command": ["sleep", str(marker)]},
        {"id": "second", "command": ["true"], "after": ["first"]},
    ]
    (tmp_path / "jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))
    argv = [*JOBSUP, "run", "--json", "--file", tmp_path / "jobs.jsonl"]
    with background(argv, stdout=subprocess.PIPE) as run:
        wait_until(marker.sleepers)
        for id in ("second", "first"):
            jobsup("cancel", id, check=True)
            result = json.loads(run.stdout.readline())
            assert (result["id"], result["verdict"]) == (id, "cancelled")
        assert run.wait(PATIENCE) == 1
