"""Verdicts on a host that is short of processes, descriptors, memory or disk."""

import json
import os
import resource
import subprocess
import sys
import threading
import time
from collections import Counter

import pytest
import trio

import jobsup
from jobsup import Job, Limits, Verdict
from jobsup.control import blocking
from jobsup.frontends.queue.wire import describe_job
from jobsup.runtime.threads import in_thread
from tests.frontends.why3.client import Client
from tests.support import JOBSUP, PATIENCE, background, eventually, require, wait_until
from tests.trouble.support import PYTHON, fill, plain_user, records, run_under, small_disk


def verdicts(done):
    assert b"Traceback" not in done.stderr, done.stderr.decode()
    return Counter(record["verdict"] for record in records(done.stdout))


@pytest.mark.parametrize(
    "command", [["sleep"], ["sh", "-c", "sleep $0 | cat"]], ids=["one", "three"]
)
def test_under_a_process_limit_fewer_jobs_run_at_once(command):
    with plain_user(processes=20) as user:
        done = run_under(user, "-j30", "--out=run", *command, ":::", *["0.1"] * 40)
    assert (verdicts(done), done.returncode) == ({"ok": 40}, 0)
    assert done.stderr.count(b"warning") == done.stderr.count(b"fewer jobs at once") == 1


FORK_UNTIL_REFUSED = """
import os, sys, time
for _ in range(40 * (sys.argv[1] == "greedy")):
    try:
        if not os.fork():
            break
    except OSError:
        print("refused", flush=True)
        break
time.sleep(1 if sys.argv[1] == "greedy" else 0.1)
"""


def test_a_job_that_takes_every_process_affects_no_other():
    with plain_user(processes=12) as user:
        options = ["-j2", "--out=run", "--memory=500M", "--cpu=20"]
        done = run_under(user, *options, *PYTHON, FORK_UNTIL_REFUSED, ":::", "a", "greedy", *"bcde")
    assert verdicts(done) == {"ok": 6}
    assert [record["id"] for record in records(done.stdout) if record["stdout_file"]] == ["greedy"]


def test_a_job_that_cannot_start_even_alone_is_lost_and_a_resume_runs_it():
    with plain_user(processes=2) as user:
        done = run_under(user, "--out=run", "true", ":::", "a", "b")
        assert (verdicts(done), done.returncode) == ({"lost": 2}, 1)
        assert "processes" in records(done.stdout)[0]["detail"]
        unlimited = [word for word in user if "prlimit" not in word and "--nproc" not in word]
        assert verdicts(run_under(unlimited, "--out=run", "--resume", "true", ":::", *"ab")) == {
            "ok": 2
        }


@pytest.mark.parametrize("limit", ["64:4096", "64:64", "24:4096"])
def test_under_a_descriptor_limit_all_run_and_see_the_original(tmp_path, limit):
    words = [require("prlimit"), f"--nofile={limit}"]
    command = ["sh", "-c", "sleep 0.3; ulimit -Sn; ulimit -Hn", ":::", *range(100)]
    done = run_under(words, "-j100", "--out", tmp_path, *command)
    assert verdicts(done) == {"ok": 100}
    seen = {path.read_text() for path in tmp_path.glob("output/*/*")}
    assert seen == {limit.replace(":", "\n") + "\n"}
    assert done.stderr.count(b"warning") == (limit == "64:64")


def test_more_connections_than_descriptors_wait_and_cost_no_job(tmp_path):
    argv = [
        require("prlimit"),
        "--nofile=48",
        *JOBSUP,
        "serve",
        "why3",
        "-j40",
        "-s",
        tmp_path / "s",
    ]
    with background(argv, cwd=tmp_path):
        clients = [Client(tmp_path / "s") for _ in range(60)]
        for client in clients:
            client.send("run;1;0;0;sh;-c;echo a && sleep 0.05")
        for client in clients:
            with client:
                reply = client.finished()
                assert (reply.code, reply.flag, reply.path.read_text()) == (0, 0, "a\n")


HOARD = "import os, time; os.fork(); os.fork(); held = b'x' * (80 << 20); time.sleep(20)"
WITHOUT_DESCRIPTORS = f"""
import os, resource, trio, jobsup
async def main():
    async with jobsup.open_supervisor(1) as supervisor:
        await supervisor.run(jobsup.Job(["true"]))
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
        try:
            while True:
                os.dup(0)
        except OSError:
            pass
        job = jobsup.Job({[*PYTHON, HOARD]!r}, limits=jobsup.Limits(memory=100 << 20))
        print((await supervisor.run(job)).verdict)
trio.run(main)
"""


def test_memory_is_still_measured_when_the_supervisor_has_no_descriptor_left():
    program = [sys.executable, "-c", WITHOUT_DESCRIPTORS]
    assert subprocess.check_output(program, stdin=subprocess.DEVNULL) == b"memory-limit\n"


@pytest.mark.parametrize("limits", [Limits(memory=1 << 30), Limits(cpu=0.1)], ids=["memory", "cpu"])
async def test_a_job_whose_limit_cannot_be_checked_is_lost(supervisor, marker, limits):
    handle = await supervisor.submit(Job(["sleep", str(marker)], limits=limits))
    [job] = await eventually(marker.sleepers)
    await trio.sleep(0.2)
    keeper, limit = job.ppid(), resource.prlimit(job.ppid(), resource.RLIMIT_NOFILE)
    resource.prlimit(keeper, resource.RLIMIT_NOFILE, (8, limit[1]))
    assert (await handle).verdict is Verdict.LOST
    assert "could not be measured: Too many open files" in handle.result.detail


@pytest.fixture
def large_library(tmp_path):
    """Preloaded, it makes jobsup's own processes large, as a full locale archive does."""
    source = """#include <errno.h>
    #include <string.h>
    #include <sys/mman.h>
    __attribute__((constructor)) static void grow(void) {
        if (strstr(program_invocation_name, "python"))
            mmap(0, 200 << 20, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    }"""
    argv = [
        require("gcc"),
        "-D_GNU_SOURCE",
        "-shared",
        "-fPIC",
        "-xc",
        "-",
        "-o",
        tmp_path / "l.so",
    ]
    subprocess.run(argv, input=source.encode(), check=True)
    return tmp_path / "l.so"


def test_a_job_fits_its_address_space_however_large_the_keeper_is(large_library):
    done = run_under(["env", f"LD_PRELOAD={large_library}"], "--address-space=128M", "true")
    assert verdicts(done) == {"ok": 1}


async def test_keepers_map_no_locale_and_jobs_keep_theirs(monkeypatch):
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    async with jobsup.open_supervisor() as supervisor:
        result = await supervisor.run(Job(["sh", "-c", "echo $LC_ALL; cat /proc/$PPID/maps"]))
    assert result.stdout.startswith(b"C.UTF-8\n") and b"/usr/lib/locale" not in result.stdout


async def test_an_error_of_the_call_itself_is_not_taken_for_a_lack_of_threads():
    calls = []

    def fail():
        calls.append(threading.current_thread())
        raise RuntimeError

    with pytest.raises(RuntimeError):
        await in_thread(fail)
    assert len(calls) == 1 and calls[0] is not threading.main_thread()


def command_in(words, *arguments):
    return subprocess.run([*words, *JOBSUP, *map(str, arguments)], capture_output=True)


@pytest.mark.parametrize("ending", ["finished", "killed"])
def test_a_run_can_be_read_on_a_full_disk(tmp_path, marker, ending):
    with small_disk(tmp_path / "disk", "1m") as (words, seen_from_here):
        run = tmp_path / "disk/run"
        last = [marker] if ending == "killed" else []
        argv = [*words, *JOBSUP, "run", "-j1", "--out", run, "sh", "-c", "echo $0; exec sleep $0"]
        with background([*argv, ":::", "0", *last], stdout=subprocess.PIPE) as process:
            assert process.stdout.readline() == b"0\n"
            if last:
                process.kill()
            process.wait(PATIENCE)
        fill(seen_from_here / "filler")
        before = sorted(os.listdir(seen_from_here / "run"))
        assert b"1 job: 1 ok" in command_in(words, "results", run).stdout
        assert command_in(words, "logs", run, "0").stdout == b"0\n"
        assert command_in(words, "report", run, "-o", tmp_path / "page.html").returncode == 0
        assert sorted(os.listdir(seen_from_here / "run")) == before


@pytest.mark.parametrize(
    ("script", "verdict"),
    [("head -c 9000000 /dev/zero", "lost"), ("head -c 9000000 /dev/zero >{}/own 2>&-", "failed")],
    ids=["its output", "a file of its own"],
)
def test_the_queue_goes_on_after_a_job_fills_its_disk(tmp_path, script, verdict):
    disk, control = tmp_path / "disk", ["--control", tmp_path / "control"]
    with small_disk(disk, "4m") as (words, seen_from_here):
        argv = [*words, *JOBSUP, "serve", "queue", "--state", disk / "state", *control]
        with background(argv) as server:
            wait_until((tmp_path / "control").exists)

            def verdict_of(script):
                def submit():
                    return command_in(words, "submit", *control, "sh", "-c", script).stdout

                id = int(wait_until(submit))
                return json.loads(command_in(words, "wait", *control, "--json", id).stdout)[
                    "verdict"
                ]

            assert verdict_of(script.format(disk)) == verdict
            (seen_from_here / "own").unlink(missing_ok=True)
            assert verdict_of("echo next") == "ok"
            assert server.poll() is None


def test_the_queue_waits_while_something_else_has_filled_its_disk(tmp_path):
    disk, control = tmp_path / "disk", tmp_path / "control"

    def listed():
        with blocking.connect(str(control)) as connection:
            return [job["verdict"] or job["state"] for job in connection.parts("list")]

    def stored():
        done = command_in(words, "results", disk / "state", "--format=json")
        return {each["id"]: each["verdict"] for each in records(done.stdout)}

    with small_disk(disk, "16m") as (words, seen_from_here):
        argv = [*words, *JOBSUP, "serve", "queue", "-j1", "--state", disk / "state"]
        with background([*argv, "--control", control]) as server:
            wait_until(lambda: command_in(words, "list", "--control", control).returncode == 0)
            blocking.ask(str(control), "pause", {})
            for _ in range(80):
                job = describe_job(Job(["true"], env={"PATH": os.defpath}))
                blocking.ask(str(control), "submit", {"job": job, "after": []})
            fill(seen_from_here / "filler")
            blocking.ask(str(control), "resume", {})
            # For longer than a job waits for anything else that the host lacks.
            until = time.monotonic() + 7
            while time.monotonic() < until:
                fill(seen_from_here / f"more{time.monotonic()}")
                shown = {str(id) for id, state in enumerate(listed(), 1) if state == "ok"}
                assert shown <= stored().keys() and len(shown) < 80
            for filler in (seen_from_here / "filler", *seen_from_here.glob("more*")):
                filler.unlink()
            wait_until(lambda: listed() == ["ok"] * 80)
            assert server.poll() is None
