"""Faults that users of other job runners report, one test each."""

import cProfile
import json
import os
import pstats
import pty
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

import jobsup as library
from jobsup import Job, Limits, Verdict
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

NOBODY = 65534


def verdict_of(*arguments, **options):
    return json.loads(jobsup("run", "--json", *arguments, **options).stdout)["verdict"]


async def test_cancelling_nested_shells_leaves_no_process(supervisor, marker):
    handle = await supervisor.submit(Job(["sh", "-c", f'sh -c "sleep {marker}; :" & wait']))
    await eventually(marker.sleepers)
    handle.cancel()
    assert (await handle).verdict is Verdict.CANCELLED
    assert not marker.processes()


async def test_a_daemon_neither_survives_nor_holds_up_its_job(supervisor, marker):
    job = Job(["sh", "-c", f"(setsid sleep {marker} &); exit 0"], limits=Limits(wall=PATIENCE))
    assert (await supervisor.run(job)).ok
    assert not marker.processes()


def test_sigkill_to_the_supervisor_kills_the_job_and_the_keepers(marker):
    with background([*JOBSUP, "run", "--", "sh", "-c", f"setsid sleep {marker} & wait"]) as run:
        wait_until(marker.sleepers)
        family = psutil.Process(run.pid).children(recursive=True)
        run.kill()
        wait_until(lambda: not marker.sleepers(), seconds=1)
    wait_until(lambda: not any(map(is_alive, family)))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_java_and_node_run_under_a_modest_memory_limit(tmp_path):
    require("java", "node")
    source = tmp_path / "Hello.java"
    source.write_text(
        "class Hello { public static void main(String[] a) { System.out.println(); } }"
    )
    assert verdict_of("--memory", "256M", "--", "java", source) == "ok"
    assert verdict_of("--memory", "256M", "--", "node", "-e", "1") == "ok"


def test_a_leak_and_a_crash_get_different_verdicts(tmp_path):
    require("g++")
    (tmp_path / "a.cpp").write_text(
        "int main(int n, char **) { if (n > 1) return *(volatile int *)0;"
        " for (long i = 0; i < 60000000; i++) new int; }"
    )
    subprocess.run(["g++", "a.cpp"], cwd=tmp_path, check=True)
    assert verdict_of("--memory", "64M", "--", tmp_path / "a.out") == "memory-limit"
    assert verdict_of("--memory", "64M", "--", tmp_path / "a.out", "crash") == "signalled"


def test_limits_hold_without_root():
    program = (
        "import os, sys, trio\n"
        "from jobsup import *\n"
        "assert os.geteuid() != 0\n"
        "async def main():\n"
        "    async with open_supervisor() as supervisor:\n"
        "        for code, limits in [('while 1: pass', Limits(cpu=0.2, wall=30)),\n"
        "                ('x = bytearray(b\"x\") * 10**8', Limits(memory=5 * 10**7))]:\n"
        "            job = Job([sys.executable, '-c', code], limits=limits)\n"
        "            print((await supervisor.run(job)).verdict)\n"
        "trio.run(main)"
    )
    with tempfile.TemporaryDirectory() as folder:
        python, options = sys.executable, {}
        if os.geteuid() == 0:
            # Another user may be unable to reach our interpreter and packages.
            python = require("/usr/bin/python3")
            os.chmod(folder, 0o755)
            shutil.copytree(ROOT / "supervisor", Path(folder, "jobsup"))
            for name in ("trio", "attr", "attrs", "outcome", "sniffio", "sortedcontainers", "idna"):
                shutil.copytree(Path(__import__(name).__file__).parent, Path(folder, name))
            options = {"user": NOBODY, "group": NOBODY, "extra_groups": []}
        output = subprocess.check_output([python, "-c", program], cwd=folder, **options)
    assert output.split() == [b"cpu-limit", b"memory-limit"]


def test_ctrl_c_stops_a_run_that_is_listing_a_million_jobs(marker):
    values = [*map(str, range(1000))]
    argv = [
        *JOBSUP,
        "run",
        "--",
        "sh",
        "-c",
        f"sleep {marker}",
        "{}",
        ":::",
        *values,
        ":::",
        *values,
    ]
    with background(argv, stderr=subprocess.PIPE) as run:
        wait_until(marker.sleepers)
        process = psutil.Process(run.pid)
        before = sum(process.cpu_times()[:2])
        run.send_signal(signal.SIGINT)
        summary = run.stderr.read()
        # CPU time, which a busy machine does not stretch.
        assert sum(process.cpu_times()[:2]) - before < 1
        assert run.wait(PATIENCE) == 130
    assert b"cancelled" in summary
    assert not marker.processes()


def test_endless_output_is_stopped_by_default():
    run = jobsup("run", "--", "yes")
    assert b"output-limit" in run.stderr
    assert len(run.stdout) == 64 << 20


def test_output_that_is_not_utf8_passes_byte_for_byte():
    assert jobsup("run", "--", "printf", r"\377\000\r\n\303").stdout == b"\xff\0\r\n\xc3"


async def test_adding_to_a_long_queue_takes_as_many_calls_as_adding_to_an_empty_one():
    job = Job(["true"])

    async def calls_for(count):
        with cProfile.Profile() as profile:
            for _ in range(count):
                await supervisor.submit(job)
        return pstats.Stats(profile).total_calls

    async with library.open_supervisor() as supervisor:
        supervisor.paused = True
        empty = await calls_for(320)
        for _ in range(20_000):
            await supervisor.submit(job)
        assert await calls_for(320) <= 1.1 * empty


def test_a_single_client_server_survives_its_clients_ctrl_c(tmp_path):
    program = (
        "import fcntl, signal, subprocess, sys, termios\n"
        "from tests.frontends.why3.client import Client\n"
        "fcntl.ioctl(0, termios.TIOCSCTTY, 0)\n"
        "server = subprocess.Popen([*sys.argv[2:], '--socket', sys.argv[1], '--single-client'])\n"
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])\n"
        "with Client(sys.argv[1]) as client:\n"
        "    client.send('run;1;0;0;sleep;1')\n"
        "    print(client.line(), flush=True)\n"
        "    signal.sigwait([signal.SIGINT])\n"
        "    print(client.finished().code, client.run('run;2;0;0;true').code)\n"
        "print(server.wait())"
    )
    keyboard, terminal = pty.openpty()
    argv = [sys.executable, "-c", program, tmp_path / "s", *JOBSUP, "serve", "why3"]
    options = {"stdin": terminal, "stdout": subprocess.PIPE, "start_new_session": True}
    with background(
        argv, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, **options
    ) as app:
        assert app.stdout.readline() == b"S;1\n"
        os.write(keyboard, b"\x03")
        assert app.stdout.read() == b"0 0\n0\n"
    os.close(keyboard)
    os.close(terminal)
