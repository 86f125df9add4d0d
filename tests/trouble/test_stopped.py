"""Verdicts while jobsup is stopped, blocked or dead, or has lost its terminal or its files."""

import hashlib
import os
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager

import psutil
import pytest
import trio

from jobsup import Job, Limits, Verdict
from tests.frontends.why3.client import Client
from tests.support import (
    JOBSUP,
    PATIENCE,
    ROOT,
    background,
    eventually,
    jobsup,
    require,
    wait_until,
)
from tests.trouble.support import PYTHON, SPIN, records


@contextmanager
def stopped_run(folder, options, script, **popen):
    """jobsup is under SIGSTOP from before `script` runs until the block ends."""
    os.mkfifo(folder / "go")
    argv = [*JOBSUP, "run", "--json", "--out=run", *options, "sh", "-c"]
    argv.append(f"echo $$ >first; read line <go; {script}")
    found = []
    with background(argv, cwd=folder, stdout=subprocess.PIPE, **popen) as run:
        with open(folder / "go", "w") as go:
            run.send_signal(signal.SIGSTOP)
            wait_until(lambda: psutil.Process(run.pid).status() == psutil.STATUS_STOPPED)
            first = psutil.Process(int((folder / "first").read_text()))
            go.write("\n")
        try:
            yield first, found
        finally:
            run.send_signal(signal.SIGCONT)
        found += records(run.communicate(timeout=PATIENCE)[0])


def test_output_drains_whole_and_in_order_under_sigstop(tmp_path):
    with stopped_run(tmp_path, ["--wall=60"], "seq 3000000") as (first, found):
        wait_until(lambda: not first.is_running())
    assert found[0]["verdict"] == "ok"
    expected = subprocess.check_output(["seq", "3000000"])
    kept = (tmp_path / "run" / found[0]["stdout_file"]).read_bytes()
    assert hashlib.sha256(kept).digest() == hashlib.sha256(expected).digest()


GROW = "import time\nheld = [time.sleep(0.01) or b'x' * 2**21 for _ in range(400)]\ntime.sleep(60)"


@pytest.mark.parametrize(
    ("option", "script", "verdict", "measure", "most"),
    [
        ("--wall=2", "sleep 60", "wall-limit", "wall_seconds", 30),
        (
            "--cpu=1",
            "for n in 1 2 3 4; do yes >/dev/null & done; wait",
            "cpu-limit",
            "cpu_seconds",
            2,
        ),
        ("--memory=50M", shlex.join([*PYTHON, GROW]), "memory-limit", "peak_memory_bytes", 4e8),
        ("--output-limit=3M", "yes", "output-limit", "cpu_seconds", 30),
    ],
    ids=["wall", "cpu", "memory", "output"],
)
def test_each_limit_acts_under_sigstop(tmp_path, option, script, verdict, measure, most):
    with stopped_run(tmp_path, [option], script) as (first, found):
        wait_until(lambda: not first.is_running())
    assert found[0]["verdict"] == verdict
    assert found[0][measure] < most


async def test_a_blocked_event_loop_changes_no_verdict(supervisor, marker):
    script = f"sleep 0.3; head -c 2000000 /dev/zero; : {marker}"
    writer = await supervisor.submit(Job(["sh", "-c", script, str(marker)], limits=Limits(wall=20)))
    sleeper = await supervisor.submit(Job(["sleep", str(marker)], limits=Limits(wall=2)))
    await eventually(marker.sleepers)
    await trio.sleep(0.1)
    wait_until(lambda: not marker.processes())
    assert ((await writer).verdict, len(writer.result.stdout)) == (Verdict.OK, 2_000_000)
    assert (await sleeper).verdict is Verdict.WALL_LIMIT


async def test_with_no_room_for_its_output_a_job_waits_and_so_does_its_clock(supervisor, marker):
    keeper = int((await supervisor.run(Job(["sh", "-c", "echo $PPID"]))).stdout)
    resource.prlimit(keeper, resource.RLIMIT_FSIZE, (100_000, 100_000))
    argv = ["sh", "-c", "sleep 0.5; seq 500000; :", str(marker)]
    handle = await supervisor.submit(Job(argv, limits=Limits(wall=4)))
    await eventually(marker.processes)
    wait_until(lambda: marker.processes()[0].status() == psutil.STATUS_STOPPED)
    time.sleep(4)
    assert (await handle).verdict is Verdict.OK
    assert handle.result.stdout == subprocess.check_output(["seq", "500000"])


@pytest.fixture
def terminal(tmp_path):
    """Types into an interactive bash in a real terminal."""
    tmux = [require("tmux", "bash"), "-S", tmp_path / "tmux", "-f", os.devnull]
    subprocess.run([*tmux, "new", "-d", "-c", tmp_path, "bash --norc -i"], check=True)
    yield lambda *words: subprocess.run([*tmux, *words], check=True)
    subprocess.run([*tmux, "kill-server"], capture_output=True)


def finished_records(path):
    return records(
        wait_until(lambda: path.exists() and path.read_text().endswith("\n") and path.read_text())
    )


@pytest.mark.parametrize("resume", ["fg", "bg"])
def test_ctrl_z_stops_the_jobs_and_their_clocks(terminal, tmp_path, marker, resume):
    os.mkfifo(tmp_path / "go")
    script = f"setsid sleep {marker} & read line <go; kill $!; head -c 2000000 /dev/zero"
    run = [*JOBSUP, "run", "--json", "--out=run", "--wall=4", "sh", "-c", script, str(marker)]
    terminal("send-keys", f"{shlex.join(run)} >json", "Enter")
    wait_until(marker.sleepers)
    terminal("send-keys", "C-z")
    wait_until(lambda: {each.status() for each in marker.processes()} == {psutil.STATUS_STOPPED})
    assert len(marker.processes()) == 3
    time.sleep(4.5)
    terminal("send-keys", resume, "Enter")
    wait_until(marker.sleepers)
    (tmp_path / "go").write_text("\n")
    [record] = finished_records(tmp_path / "json")
    assert record["verdict"] == "ok" and record["wall_seconds"] < 4
    assert (tmp_path / "run" / record["stdout_file"]).stat().st_size == 2_000_000


def test_a_disowned_run_goes_on_when_its_terminal_closes(terminal, tmp_path, marker):
    script = "while [ ! -e closed ]; do sleep 0.05; done; sleep 0.5; echo $1; echo $1 >&2"
    run = [*JOBSUP, "run", "--out=run", "-j1", "sh", "-c", script, str(marker), ":::", *"abc"]
    terminal("send-keys", f"{shlex.join(run)} >log </dev/null & disown; : >disowned", "Enter")
    wait_until(lambda: len(marker.processes()) > 1 and (tmp_path / "disowned").exists())
    terminal("kill-server")
    (tmp_path / "closed").touch()
    wait_until(lambda: not marker.processes())
    assert (tmp_path / "log").read_text() == "a\nb\nc\n"
    assert b"3 jobs: 3 ok" in jobsup("results", tmp_path / "run").stdout


def test_output_that_went_to_a_closed_terminal_and_nowhere_else_is_no_success(tmp_path):
    os.mkfifo(tmp_path / "go")
    ours, theirs = os.openpty()
    argv = [*JOBSUP, "run", "sh", "-c", "cat go; echo result"]
    with background(argv, cwd=tmp_path, stdout=theirs, stderr=theirs) as run:
        with open(tmp_path / "go", "w"):
            os.close(ours)
            os.close(theirs)
        assert run.wait(PATIENCE) == 3


FORKING = """
import multiprocessing, sys, time, trio, jobsup
async def main():
    async with jobsup.open_supervisor() as supervisor:
        await supervisor.submit(jobsup.Job(["sleep", sys.argv[1]]))
        await trio.to_thread.run_sync(sys.stdin.readline)
        child = multiprocessing.get_context("fork").Process(target=time.sleep, args=[60])
        child.start()
        print(child.pid, flush=True)
        await trio.sleep(60)
trio.run(main)
"""


@pytest.mark.parametrize("without_warden", [False, True])
def test_jobs_die_with_a_supervisor_that_has_forked(marker, without_warden):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with background([sys.executable, "-c", FORKING, marker], bufsize=0, **pipes) as program:
        [job] = wait_until(marker.sleepers)
        warden = job.parent().parent()
        program.stdin.write(b"\n")
        fork = psutil.Process(int(program.stdout.readline()))
        if without_warden:
            warden.kill()
        program.kill()
        wait_until(lambda: not marker.sleepers())
        assert fork.status() != psutil.STATUS_ZOMBIE
        fork.kill()


def test_a_server_whose_package_is_removed_still_gives_verdicts_and_stops(tmp_path, marker):
    site = tmp_path / "site"
    shutil.copytree(ROOT / "supervisor", site / "jobsup")
    shutil.copytree(ROOT / "cli", site / "jobsup/cli")
    env = os.environ | {"PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}"}
    argv = [sys.executable, "-S", "-m", "jobsup", "serve", "why3", "-j1", "-s", tmp_path / "s"]
    with background(argv, cwd=tmp_path, env=env) as server, Client(tmp_path / "s") as client:
        for also_warden in (False, True):
            client.send(f"run;1;0;0;sleep;{marker}")
            keeper = wait_until(marker.sleepers)[0].parent()
            shutil.rmtree(site, ignore_errors=True)
            for process in [keeper.parent()] * also_warden + [keeper]:
                process.kill()
            assert "its keeper died" in client.finished().path.read_text()
            wait_until(lambda: not marker.processes())
        reply = client.run("run;2;0;0;true")
        assert reply.flag == 1 and "removed or replaced" in reply.path.read_text()
        server.terminate()
        assert server.wait(PATIENCE) == 128 + signal.SIGTERM


def test_a_job_that_was_right_stays_ok_however_often_jobsup_is_stopped(tmp_path):
    argv = [*JOBSUP, "run", "--json", "--cpu=5", "--wall=30", *PYTHON, SPIN.format(0.05), ":::"]
    with background([*argv, *range(12)], stdout=subprocess.PIPE, process_group=0) as run:
        for number in [signal.SIGSTOP, signal.SIGCONT, signal.SIGTSTP, signal.SIGCONT] * 10:
            run.send_signal(number)
            time.sleep(0.04)
        wait_until(lambda: run.send_signal(signal.SIGCONT) or run.poll() is not None)
        assert [record["verdict"] for record in records(run.stdout.read())] == ["ok"] * 12


def test_a_piped_stdin_reaches_the_job_under_sigstop(tmp_path):
    theirs, ours = os.pipe()
    with stopped_run(tmp_path, ["--wall=60"], "cat >got", stdin=theirs) as (first, found):
        os.write(ours, b"data\n")
        for fd in (ours, theirs):
            os.close(fd)
        wait_until(lambda: not first.is_running())
    assert (found[0]["verdict"], (tmp_path / "got").read_text()) == ("ok", "data\n")


def test_ctrl_z_stops_the_clock_of_a_jobsup_inside_a_job(tmp_path):
    os.mkfifo(tmp_path / "go")
    inner = [*JOBSUP, "run", "--json", "--wall=2", "sh", "-c", "echo $$ >first; read line <go"]
    options = {"cwd": tmp_path, "stdout": subprocess.PIPE, "process_group": 0}
    with background([*JOBSUP, "run", *inner], **options) as outer:
        with open(tmp_path / "go", "w") as go:
            first = psutil.Process(int((tmp_path / "first").read_text()))
            outer.send_signal(signal.SIGTSTP)
            wait_until(lambda: first.status() == psutil.STATUS_STOPPED)
            time.sleep(2.2)
            outer.send_signal(signal.SIGCONT)
            go.write("\n")
        [record] = records(outer.stdout.read())
    assert record["verdict"] == "ok" and record["wall_seconds"] < 2
