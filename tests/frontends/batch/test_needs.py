"""Cores, GPUs and other pools, and retries that know why, with real processes."""

import json
import os
import sys
from pathlib import Path

import pytest

from jobsup import Job, open_supervisor
from jobsup.errors import InputError
from jobsup.process.gpus import find_gpus
from jobsup.process.host import usable_memory
from tests.frontends.batch.runs import recorded, run_json
from tests.frontends.queue import servers
from tests.support import JOBSUP, background, jobsup, wait_until

# Each device has a lock file for each half. A detached child holds the job's locks for good.
HOLD = """
import fcntl, os, sys, time
for device in os.environ["CUDA_VISIBLE_DEVICES"].split(","):
    held = 0
    for half in "ab":
        try:
            if held < min(float(sys.argv[1]), 1):
                fcntl.flock(os.open(device + half, os.O_CREAT), fcntl.LOCK_EX | fcntl.LOCK_NB)
                held += 0.5
        except BlockingIOError: pass
    assert held == min(float(sys.argv[1]), 1)
if not os.fork(): os.setsid(); time.sleep(99)
"""


def write_jobs(jobs):
    Path("jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))
    return "--file=jobs.jsonl"


def test_no_two_jobs_share_a_device_beyond_their_shares():
    shares = [0.5, 1, 0.5, 2, 0.5, 0.5, 1, 0.5] * 2
    python = [sys.executable, "-IS", "-c", HOLD]
    file = write_jobs({"command": [*python, str(n)], "needs": {"gpu": n}} for n in shares)
    results = run_json("-j6", "--gpus=3,5", "--linger=0.05", "--out=run", file)
    assert [each["leftovers"] for each in results] == [1] * len(shares)
    assert {each["gpus"] for each in recorded("run")} == {"3", "5", "3,5"}


def test_a_declared_pool_and_cores_bound_what_runs_together():
    alone = ["sh", "-c", "mkdir lock && sleep 0.05 && rmdir lock", ":::", *"abcd"]
    run_json("-j4", "--resource=licence=3", "--needs=licence=2", *alone)
    run_json("-j4", "--cores=3", *alone)
    Path("jobs.csv").write_text("command,cores\n" + f"{alone[2]},3\n" * 3)
    run_json("-j4", "--file=jobs.csv")


def test_a_column_named_cores_that_the_command_takes_is_a_value():
    Path("jobs.csv").write_text("name,cores\na,many\n")
    for words, printed in (("{cores}", b"many\n"), ("{}", b"a many\n")):
        assert jobsup("run", "--file=jobs.csv", "echo", words).stdout == printed


def test_a_need_that_can_never_be_met_is_refused_before_anything_runs():
    file = write_jobs([{"command": "touch ran"}, {"command": "true", "needs": "gpu=2"}])
    for arguments in ([file], ["--needs=x=1", "touch", "ran"], ["--needs=gpu=1.5", "true"]):
        done = jobsup("run", "--gpus=0", *arguments)
        assert done.returncode == 2 and not Path("ran").exists(), done.stderr


def test_the_pool_is_the_option_or_the_variable_or_the_hosts(monkeypatch, tmp_path):
    (fake := tmp_path / "nvidia-smi").write_text("#!/bin/sh\nseq 0 2")
    fake.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name in ("CUDA_VISIBLE_DEVICES", "CUDA_DEVICE_ORDER"):
        monkeypatch.delenv(name, raising=False)
    assert find_gpus(None) == (["0", "1", "2"], "PCI_BUS_ID")
    for value, ids in (("2,GPU-8f3a", ["2", "GPU-8f3a"]), ("", []), ("1,-1,0", ["1"])):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", value)
        assert (find_gpus(None), find_gpus(["7"]).ids) == ((ids, None), ["7"])


async def test_the_library():
    async with open_supervisor(gpus=[4], resources={"licence": 1}) as supervisor:
        argv = ["printenv", "CUDA_VISIBLE_DEVICES"]
        result = await supervisor.run(Job(argv, cores=2, needs={"gpu": 1, "licence": 1}))
        assert (result.stdout, result.gpus) == (b"4\n", "4")
        with pytest.raises(InputError, match="has 1"):
            await supervisor.submit(Job(argv, needs={"gpu": 2}))


def test_only_the_chosen_verdicts_are_retried_and_the_reached_limit_grows():
    jobs = ["sh", "-c", "{}", ":::", "head -c 3000 /dev/zero >&2", "exit 3"]
    options = ["-k", "--retries=5", "--retry-on=output-limit,lost", "--grow=2", "--cpu=9"]
    large, failing = run_json(*options, "--output-limit=1K", *jobs, status=1)
    assert (large["verdict"], large["attempts"], failing["attempts"]) == ("ok", 3, 1)
    assert (large["limits"]["output"], large["limits"]["cpu"]) == (4096, 9)


def test_a_run_that_is_retried_grows_from_the_limit_that_it_last_had():
    command = ["--out=run", "--output-limit=1K", "sh", "-c", "{}", ":::", "head -c 3000 /dev/zero"]
    run_json(*command, "exit 3", status=1)
    again = ["--retry-failed", "--retry-on=output-limit", "--grow=2", *command, "exit 3"]
    for limit in (2048, 4096):
        assert [each["limits"]["output"] for each in run_json(*again, status=1)] == [limit]


def test_memory_grows_no_further_than_the_machine_has():
    hoard = "test -e once || { touch once; exec tail /dev/zero; }"
    [result] = run_json("--retries=1", "--memory=20M", "--grow=9999999", "sh", "-c", hoard)
    assert result["limits"]["memory"] == usable_memory()


@pytest.mark.parametrize(
    "options", ["--retry-on=ok --retries=1", "--grow=1 --retries=1", "--grow=2", "--gpus=0,0"]
)
def test_options_that_make_no_sense_are_refused(options):
    assert jobsup("run", *options.split(), "true").returncode == 2


def test_the_queue_gives_out_its_pools_and_says_what_a_job_waits_for(marker):
    argv = [*JOBSUP, "serve", "queue", "--state=state", "-j3", "--control=socket"]

    def command(name, *arguments):
        return jobsup(name, "--control=socket", *arguments)

    with background([*argv, "--gpus=0"]) as server:
        wait_until(Path("socket").exists)
        command("submit", "--needs=gpu=1", "--cores=2", "sleep", marker)
        command("submit", "--needs", "gpu=0.5", "true")
        grow = ["--retries=1", "--retry-on=output-limit", "--grow=4", "--output-limit=1K"]
        command("submit", *grow, "head", "-c3000", "/dev/zero")
        assert command("submit", "--needs=gpu=2", "true").returncode == 2
        assert json.loads(command("wait", "--json", 3).stdout)["limits"]["output"] == 4096
        assert b"needs gpu" in command("list").stdout and b"needs gpu" in command("status").stdout
        server.terminate()
    with background([*argv, "--gpus="]):
        assert b"2 lost a job needs gpu=0.5" in wait_until(lambda: command("wait", 2).stdout)


def test_the_queue_takes_the_librarys_whole_job(tmp_path):
    with servers.server(tmp_path / "state") as process:
        id = servers.submit(process, "grep", "-q", "given", input=b"given\n", cores=2)
        assert servers.verdicts(process, id) == ["ok"]


def test_bench_retries_the_chosen_outcomes():
    Path("a.smt2").write_text("(set-info :status unsat)(check-sat)")
    tools = [f"--tool={name}=echo {name} >>ran; cat {name} #{{}}" for name in ("liar", "unsure")]
    command = ["bench", "--out=run", "--no-pin", *tools, "a.smt2"]
    Path("liar").write_text("sat\n")
    Path("unsure").write_text("unknown\n")
    assert jobsup(*command).returncode == 1
    Path("ran").unlink()
    assert jobsup(*command, "--retry-failed", "--retry-on=unknown").returncode == 1
    assert Path("ran").read_text() == "unsure\n"
