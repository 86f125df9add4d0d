"""`jobsup run`: its inputs, its verdicts and its exit statuses."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.frontends.batch.runs import run_json
from tests.support import JOBSUP, ROOT, background, jobsup, require


def test_one_job_passes_its_bytes_on_and_reads_our_stdin():
    done = jobsup("run", "--", "sh", "-c", r"cat; printf '\376' >&2", input=b"\xff\0\r\n")
    assert (done.returncode, done.stdout) == (0, b"\xff\0\r\n")
    assert done.stderr.startswith(b"\xfe\njobsup: 1 job in ")


def test_json_has_the_contract_fields_and_stdout_has_nothing_else():
    done = jobsup("run", "--json", "--", "sh", "-c", "echo noise; exit 3")
    assert b"noise\n" in done.stderr
    [result] = run_json("--", "sh", "-c", "echo noise; exit 3", status=1)
    assert result["argv"] == ["sh", "-c", "echo noise; exit 3"]
    fields = ("id", "verdict", "exit_code", "signal", "attempts")
    assert [result[name] for name in fields] == ["1", "failed", 3, None, 1]
    assert min(result[name] for name in ("wall_seconds", "peak_memory_bytes")) > 0
    assert result["cpu_seconds"] >= 0


@pytest.mark.parametrize(
    ("option", "behaviour", "verdict"),
    [
        ("--cpu=0.3", "spin", "cpu-limit"),
        ("--wall=0.2", "sleep", "wall-limit"),
        ("--memory=60M", "grow", "memory-limit"),
        ("--output-limit=5B", "behave", "output-limit"),
    ],
)
def test_each_limit_reaches_the_job(option, behaviour, verdict):
    command = [sys.executable, ROOT / "examples/misbehave.py", behaviour]
    [result] = run_json(option, "--", *command, status=1)
    assert result["verdict"] == verdict
    assert option.replace("=", " ") in result["detail"]


def test_a_missing_program_is_a_verdict_with_its_cause():
    done = jobsup("run", "no-such-program")
    assert done.returncode == 1
    assert b"start-failed (cannot run no-such-program: No such file" in done.stderr


def test_groups_multiply_and_repeated_values_get_ids_of_their_own():
    Path("more").write_bytes(b"\xef\xbb\xbfx\r\ny z\r\n")
    results = run_json("-k", "true", ":::", "a", "a", "::::", "more")
    assert [each["id"] for each in results] == ["a x", "a 'y z'", "a x#2", "a 'y z'#2"]
    assert results[1]["argv"] == ["true", "a", "y z"]


def test_stdin_is_read_as_it_comes():
    command = [*JOBSUP, "run", "--", "echo", "{}"]
    with background(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        for line in (b"first\n", b"second\n"):
            process.stdin.write(line)
            assert process.stdout.readline() == line
        process.stdin.close()
        assert process.wait() == 0


def test_a_bad_line_in_stdin_stops_the_input_but_not_the_jobs_before_it():
    done = jobsup("run", "echo", "{}", input=b"good\nb\0ad\nlater\n")
    assert (done.returncode, done.stdout) == (2, b"good\n")
    assert b"stdin:2: the line holds a NUL; add -0" in done.stderr


def test_dry_run_prints_commands_that_a_shell_reads_back_and_makes_nothing():
    done = jobsup("run", "--dry-run", "--out", "run", "touch", ":::", "a b", "$(c)")
    assert os.listdir() == []
    subprocess.run(["sh"], input=done.stdout, check=True)
    assert sorted(os.listdir()) == ["$(c)", "a b"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to run"),
        (["--memory", "512", "true"], "with its unit"),
        (["--resume", "true"], "--out"),
        (["echo", "{3}", ":::", "a"], "only 1 value"),
        (["echo", "::::", "absent"], "cannot read absent"),
        (["echo", ":::", "a", ":::+", "b", "c"], "have 1 and 2 values"),
        (["--colsep", "|", "echo", ":::", "a|b"], "write [|]"),
        (["--colsep", ",", "echo", "{2}", ":::", "a,b", "c"], "has only 1 value"),
        (["--file", "absent"], "cannot read absent"),
        (["--sandbox-read", ".", "true"], "add --sandbox"),
    ],
)
def test_bad_usage_is_status_2_with_the_cause(arguments, message):
    done = jobsup("run", *arguments)
    assert (done.returncode, done.stdout) == (2, b"")
    assert message in done.stderr.decode()


def test_a_plain_run_loads_no_heavy_library():
    done = jobsup("run", "true", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "trio" in loaded
    assert not loaded & {"rich", "jinja2", "sqlite3", "tomllib", "csv"}


def test_help_has_examples():
    assert b"\n    jobsup run --cpu 5 -- z3 goal.smt2\n" in jobsup("run", "--help").stdout


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("jobsup run --retr", "--retries --retry-on --retry-failed"),
        ("jobsup results d --format ju", "junit"),
    ],
)
def test_bash_completes_options_and_their_values(line, offered):
    script = f"""
        eval "$(_JOBSUP_COMPLETE=source_bash jobsup)"
        COMP_WORDS=({line}); COMP_CWORD={line.count(" ")}
        _jobsup_completion jobsup; echo "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    done = subprocess.run(
        [require("bash"), "-c", script], env={**os.environ, "PATH": path}, capture_output=True
    )
    assert done.stdout.decode().strip() == offered
