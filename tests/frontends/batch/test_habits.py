"""What users of GNU parallel, xargs and timeout expect."""

import itertools
import json
import subprocess
from pathlib import Path

import pytest
import typer

from jobsup.cli.options import parse_parallel
from jobsup.process.host import usable_cores
from tests.frontends.batch.runs import run_json, verdicts
from tests.support import JOBSUP, jobsup


def test_ok_exit_adds_to_zero_and_a_job_may_have_its_own():
    jobs = [{"id": f"e{code}", "command": f"exit {code}"} for code in (0, 10, 11)]
    jobs += [
        {"id": "own", "command": "exit 11", "ok_exit": [11, 12]},
        {"id": "strict", "command": "exit 10", "ok_exit": []},
        {"id": "killed", "command": "kill -10 $$"},
        {"id": "next", "command": "true", "after": "e10"},
    ]
    Path("jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))
    found = verdicts(run_json("--ok-exit", "10,20", "-j0", "--file", "jobs.jsonl", status=1))
    bad = {"e11": "failed", "strict": "failed", "killed": "signalled"}
    assert found == {job["id"]: "ok" for job in jobs} | bad


def test_the_output_limit_can_be_lifted():
    done = jobsup("run", "--output-limit", "none", "--", "head", "-c", "65M", "/dev/zero")
    assert (done.returncode, len(done.stdout)) == (0, 65 << 20)


def test_the_number_of_slots_may_be_a_share_or_the_most():
    assert parse_parallel("3") == 3
    assert parse_parallel("200%") == 2 * usable_cores()
    assert parse_parallel("1%") >= 1
    assert parse_parallel("0") > usable_cores()
    for wrong in ("-1", "0%", "half", ""):
        with pytest.raises(typer.BadParameter):
            parse_parallel(wrong)


def test_delay_keeps_starts_apart_also_when_slots_come_free_together():
    jobs = [{"id": "first", "command": "true"}]
    jobs += [{"id": name, "command": "true", "after": "first"} for name in "abc"]
    Path("jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))
    results = run_json("--delay", "0.1", "-j4", "--file", "jobs.jsonl")
    starts = sorted(result["started_at"] for result in results)
    assert len(starts) == 4
    assert min(later - earlier for earlier, later in itertools.pairwise(starts)) >= 0.099


def test_delay_is_not_waited_for_after_the_last_job_or_a_halt():
    assert verdicts(run_json("--delay", "1h", "true", ":::", "a")) == {"a": "ok"}
    results = run_json("--delay", "1h", "--halt", "1", "false", ":::", "a", "b", status=1)
    assert verdicts(results) == {"a": "failed", "b": "cancelled"}


def test_h_is_help():
    assert jobsup("serve", "queue", "-h").stdout.startswith(b"Usage: jobsup serve queue")


def test_an_option_of_another_tool_points_to_ours():
    done = jobsup("run", "--timeout", "5", "--", "true")
    assert done.returncode == 2
    assert b"--wall" in done.stderr and b"--out" not in done.stderr


def test_the_message_for_too_much_output_names_the_default_and_the_option():
    done = jobsup("run", "--", "head", "-c", "65M", "/dev/zero")
    assert done.returncode == 1
    assert b"--output-limit 64M; give more, or --output-limit none" in done.stderr


def test_a_program_that_is_not_found_gets_its_real_cause():
    scripts = {"crlf": "#!/bin/sh\r\n", "env": "#!/usr/bin/env sh\r\n", "gone": "#!/no/such\n"}
    for name, text in scripts.items():
        Path(name).write_bytes(text.encode())
        Path(name).chmod(0o755)
    done = jobsup("run", "-k", "{}", ":::", "./crlf", "./env", "./gone", "a && b")
    lines = [line for line in done.stderr.splitlines() if line.startswith(b"jobsup: job")]
    causes = [b"CRLF", b"CRLF", b"names /no/such", b"--shell"]
    assert all(cause in line for cause, line in zip(causes, lines, strict=True))


def test_a_deleted_working_directory_is_named(tmp_path):
    script = 'mkdir gone && cd gone && rmdir ../gone && exec "$@"'
    done = subprocess.run(["sh", "-c", script, "_", *JOBSUP, "run", "true"], capture_output=True)
    assert done.returncode == 3
    assert f"{tmp_path}/gone, has been deleted" in done.stderr.decode()
