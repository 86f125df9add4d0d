"""Retries, halting, admission by memory, priorities, dependencies and the sandbox."""

import json
import os
from pathlib import Path

import pytest

from jobsup.errors import JobsupError
from jobsup.process.host import usable_memory
from jobsup.process.sandbox import require_sandbox
from jobsup.workflow.workflow import LONGEST_BACKOFF_SECONDS, backoff
from tests.frontends.batch.runs import recorded, run_json, verdicts
from tests.support import jobsup


def job_file(*jobs):
    Path("jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))
    return "--file=jobs.jsonl"


def test_retries_back_off_and_keep_only_the_last_attempt():
    script = "date +%s.%N >> tries; wc -l < tries; test $(wc -l < tries) = 3"
    done = jobsup("run", "--retries=5", "--out=run", "sh", "-c", script)
    assert (done.returncode, done.stdout) == (0, b"3\n")
    assert [each["attempts"] for each in recorded("run")] == [3]
    assert len(list(Path("run/output").glob("*/*"))) == 1
    first, second, third = map(float, Path("tries").read_text().split())
    assert second - first >= 0.25
    assert third - second >= 0.5
    assert backoff(10**6) == LONGEST_BACKOFF_SECONDS


def test_a_job_that_waits_to_be_retried_holds_no_slot():
    file = job_file({"command": "test -e flag", "retries": 1}, {"command": "touch flag"})
    assert [each["attempts"] for each in run_json("-j1", "-k", file)] == [2, 1]


def test_halt_cancels_what_runs_and_starts_no_more(marker):
    script = f"touch $0; test $0 != 1 || exec sleep {marker}; false"
    done = jobsup("run", "-j2", "--halt=2", "--out=run", "sh", "-c", script, ":::", *range(1, 999))
    assert done.returncode == 1
    assert b"halted after 2 failures" in done.stderr
    assert b"not started" in done.stderr
    assert set(os.listdir()) - {"1"} == {"2", "3", "run"}
    found = verdicts(recorded("run"))
    assert [found[id] for id in "1234"] == ["cancelled", "failed", "failed", "cancelled"]
    assert not marker.processes()


def test_jobs_whose_memory_limits_exceed_the_machine_take_turns():
    memory = f"--memory={usable_memory() * 6 // 10}B"
    script = "mkdir alone && sleep 0.1 && rmdir alone"
    results = run_json("-j3", memory, "sh", "-c", script, ":::", 1, 2, 3)
    assert [each["slot"] for each in results] == [1, 1, 1]


def test_a_high_priority_goes_first_from_anywhere_in_the_file():
    jobs = [{"id": str(n), "command": ["true"], "priority": n // 299} for n in range(300)]
    assert [each["id"] for each in run_json("-j1", job_file(*jobs))][:3] == ["299", "0", "1"]


def test_a_job_gets_its_cwd_env_stdin_and_limits():
    Path("sub").mkdir()
    Path("sub/in").write_text("fed\n")
    first = {"command": "cat; echo $A $B; ls", "cwd": "sub", "env": {"A": "a"}, "stdin": "in"}
    file = job_file(first, {"id": "slow", "command": ["sleep", "50"], "wall": 0.1})
    done = jobsup("run", file, env={**os.environ, "B": "b"})
    assert done.stdout == b"fed\na b\nin\n"
    assert b"job slow: wall-limit" in done.stderr


def test_dependencies_order_jobs_and_a_failure_skips_a_long_chain():
    chain = [{"id": f"c{n}", "command": "touch ran", "after": f"c{n - 1}"} for n in range(1, 1500)]
    file = job_file(
        {"id": "joined", "command": "test -e a -a -e b", "after": ["a", "b"]},
        *chain,
        {"id": "c0", "command": "false", "after": ["joined"]},
        {"id": "a", "command": "sleep 0.1; touch a"},
        {"id": "b", "command": "touch b"},
    )
    expected = {"joined": "ok", "a": "ok", "b": "ok", "c0": "failed"}
    skipped = {job["id"]: "skipped" for job in chain}
    assert verdicts(run_json("-j4", file, status=1)) == expected | skipped
    assert not Path("ran").exists()


def test_a_skipped_job_runs_once_its_dependency_has_been_put_right():
    file = job_file({"id": "a", "command": "test -e flag"}, {"command": "true", "after": "a"})
    run_json(file, "--out=run", status=1)
    Path("flag").touch()
    assert run_json(file, "--out=run", "--resume", status=1) == []
    assert verdicts(recorded("run")) == {"a": "failed", "true": "skipped"}
    assert verdicts(run_json(file, "--out=run", "--retry-failed")) == {"a": "ok", "true": "ok"}


def test_a_sandboxed_job_writes_only_its_scratch_and_what_is_granted(tmp_path_factory):
    try:
        require_sandbox()
    except JobsupError as error:
        pytest.skip(str(error))
    granted, hidden, scratch = (tmp_path_factory.mktemp(name) for name in "ghs")
    for path in (Path("mine"), hidden / "file"):
        path.touch()
    file = job_file(
        {"id": "read here", "command": "cat mine"},
        {"id": "write here", "command": "touch new"},
        {"id": "read hidden", "command": f"cat {hidden}/file"},
        {"id": "write granted", "command": f"touch {granted}/new"},
        {"id": "scratch", "command": 'cd "$TMPDIR" && test -z "$(ls)" && mkdir -m 0 locked'},
    )
    options = ["--sandbox", f"--sandbox-write={granted}"]
    found = verdicts(run_json(*options, file, status=1, env={**os.environ, "TMPDIR": str(scratch)}))
    assert {id for id in found if found[id] != "ok"} == {"write here", "read hidden"}
    assert os.listdir(scratch) == []
    assert run_json(*options, f"--sandbox-read={hidden}", "cat", hidden / "file")
