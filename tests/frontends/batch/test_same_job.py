"""A result stands only for the same job, and every attempt gets the same input."""

import json
import os
import pty
import shutil
import socket
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from jobsup.errors import InputError
from jobsup.frontends.batch.config import BatchConfig
from jobsup.frontends.batch.input.inherited import PipeStdin
from jobsup.frontends.batch.input.jobfiles.loading import parse_job_file
from tests.frontends.batch.runs import json_lines, recorded, run_json, verdicts
from tests.store.test_format_1 import SCRIPT
from tests.support import JOBSUP, ROOT, background, jobsup, require, wait_until

RESUME = ["--out=run", "--resume"]


def resume(*arguments, **options):
    """The verdicts of the jobs that ran, and the notices."""
    done = jobsup("run", "--json", *RESUME, *arguments, **options)
    assert done.returncode in (0, 1), done.stderr
    return verdicts(json_lines(done.stdout)), done.stderr.decode()


def write_jobs(*jobs):
    Path("jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))


def bash(script):
    argv = [require("bash"), "-c", script, "_", *JOBSUP, "run"]
    return subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True)


def test_a_retry_reads_the_same_pipe_again():
    done = jobsup("run", "--retries=1", "sh", "-c", "! grep -q bad", input=b"bad\n")
    assert done.returncode == 1


def test_a_retry_gets_what_the_first_attempt_read_and_what_it_did_not():
    data = os.urandom(1 << 20)
    script = "test -e once && exec cat; head -c 200000; touch once; false"
    assert jobsup("run", "--retries=1", "sh", "-c", script, input=data).stdout == data


def test_a_retry_finds_files_where_the_first_attempt_did():
    Path("in").write_text("head\nrest\n")
    script = "cat; cat <&3; test -e once || ! touch once"
    done = bash(f"""{{ read _; "$@" --retries=1 sh -c '{script}'; }} <in 3<in""")
    assert (done.returncode, done.stdout) == (0, b"rest\nhead\nrest\n")


def test_a_stdin_that_never_ends_holds_nothing_up():
    for expected in (1, 0):
        command = [*JOBSUP, "run", "--json", "--retries=1", *RESUME, "head", "-n1"]
        with background(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
            run.stdin.write(b"one\n")
            assert len(json_lines(run.stdout.read())) == expected
            assert run.wait() == 0


def test_a_lone_job_with_another_stdin_is_another_job():
    command = ["grep", "-q", "good"]
    assert resume(*command, input=b"good\n")[0] == {"1": "ok"}
    ran, notices = resume(*command, input=b"evil\n")
    assert ran == {"1#2": "failed"} and "another stdin" in notices
    assert resume(*command)[0] == {"1#3": "failed"}
    Path("in").write_text("good\n")
    with open("in") as file:
        assert resume(*command, stdin=file)[0] == {}
    assert resume("cat", input=b"good\n")[0] == {"1#4": "ok"}
    assert resume("cat", input=b"good\nand more\n")[0] == {"1#5": "ok"}
    assert jobsup("logs", "run", "1#5").stdout == b"good\nand more\n"


async def test_a_silent_stdin_cannot_be_told_from_an_empty_one(autojump_clock):
    before, (theirs, ours) = os.dup(0), os.pipe()
    os.dup2(theirs, 0)
    try:
        with (
            closing(PipeStdin(replayed=False)) as pipe,
            pytest.raises(InputError, match="add </dev/null"),
        ):
            await pipe.matches("")
    finally:
        os.dup2(before, 0)
        for fd in (before, theirs, ours):
            os.close(fd)


def test_a_lone_job_has_process_substitutions_which_are_never_replayed_or_reused():
    done = bash('"$@" diff <(echo a) <(echo b)')
    assert (done.returncode, done.stdout) == (1, b"1c1\n< a\n---\n> b\n")
    done = bash('for x in a b; do "$@" --out=run --resume grep -q a <(echo $x); echo $?; done')
    assert done.stdout == b"0\n1\n"
    for arguments in ("--retries=1 cat <(echo a)", "cat <(echo a) ::: x y"):
        done = bash(f'"$@" {arguments}')
        assert done.returncode == 2 and b"save it in a file" in done.stderr


def test_a_lone_job_prints_as_it_runs_and_reads_the_terminal():
    ours, theirs = pty.openpty()
    command = [*JOBSUP, "run", "sh", "-c", 'printf "name? "; read name; echo "hi $name"']
    with background(command, stdin=theirs, stdout=subprocess.PIPE) as run:
        assert run.stdout.read(6) == b"name? "
        os.write(ours, b"you\n")
        assert run.stdout.read() == b"hi you\n"
    os.close(ours)
    os.close(theirs)


def test_a_result_from_another_directory_is_not_reused():
    Path("a/x").mkdir(parents=True)
    Path("b").mkdir()
    arguments = ["--out=../run", "--resume", "test", "-e", ":::", "x"]
    assert verdicts(run_json(*arguments, cwd="a")) == {"x": "ok"}
    assert verdicts(run_json(*arguments, cwd="b", status=1)) == {"x#2": "failed"}
    assert run_json(*arguments, cwd="a") == []


def pipeline(build):
    write_jobs(
        {"id": "ship", "command": "true", "after": "test"},
        {"id": "test", "command": "true", "after": ["build", "other"]},
        {"id": "build", "command": build},
        {"id": "other", "command": "true"},
    )
    return "--file=jobs.jsonl"


def test_a_job_follows_what_it_comes_after():
    assert len(resume(pipeline("true"))[0]) == 4
    assert resume(pipeline("true"))[0] == {}
    assert resume(pipeline("false"))[0] == {"build": "failed", "test": "skipped", "ship": "skipped"}
    assert verdicts(recorded("run"))["ship"] == "skipped"
    assert len(resume(pipeline("true"))[0]) == 3
    planned = run_json(*RESUME, "--dry-run", pipeline(": edited"))
    assert [job["id"] for job in planned] == ["ship", "test", "build"]
    assert resume(pipeline(": edited"))[0] == {"build": "ok", "test": "ok", "ship": "ok"}


def test_a_job_follows_a_dependency_that_ran_in_a_run_without_it():
    resume(pipeline("true"))
    write_jobs({"id": "build", "command": ": edited"})
    resume("--file=jobs.jsonl")
    assert resume(pipeline(": edited"))[0] == {"test": "ok", "ship": "ok"}


def test_a_changed_stdin_file_or_ok_exit_runs_a_job_again():
    def run(text, codes):
        Path("in").write_text(text)
        write_jobs(
            {"id": "reads", "command": "grep -q good", "stdin": "in"},
            {"id": "exits", "command": "exit 10", "ok_exit": codes},
        )
        return resume("--file=jobs.jsonl")[0]

    assert run("good", [10]) == {"reads": "ok", "exits": "ok"}
    assert run("good", [10, 20]) == {}
    assert run("evil", []) == {"reads": "failed", "exits": "failed"}


@pytest.mark.parametrize(("path", "cause"), [("in", "is a pipe"), ("/dev/stdin", "descriptors")])
def test_a_job_files_stdin_that_would_be_found_empty_is_refused(path, cause):
    os.mkfifo("in")
    data = json.dumps({"command": "cat", "stdin": path, "retries": 1}).encode()
    with pytest.raises(InputError, match=f"jobs.jsonl:1: .*{cause}"):
        parse_job_file("jobs.jsonl", data, BatchConfig(file="jobs.jsonl"))


def test_a_changed_file_is_warned_of_and_run_again_on_request():
    for name in ("a b", "c", "d"):
        Path(name).write_text("old")
    command = ["--shell", 'cat "{}" > {}.out && echo >> log', ":::", "a b", "c", "d", "e"]
    resume(*command)
    for name, text in (("a b", "new"), ("c", "old"), ("e", "here")):
        Path(name).write_text(text)
    ran, notices = resume(*command)
    assert ran == {} and notices.count("--rerun-changed") == 2
    assert "job a b keeps its result, but a file has changed: a b;" in notices
    assert resume("--rerun-changed", *command)[0] == {"a b": "ok", "e": "ok"}
    assert "changed" not in resume(*command)[1]


def test_the_released_run_directory_resumes_without_running_anything():
    shutil.copytree(ROOT / "tests/fixtures/run-v1", "run")
    before = recorded("run")
    ran, notices = resume("--shell", SCRIPT, ":::", "spin", "fail", "café", input=b"")
    assert ran == {} and "(3 from earlier)" in notices
    assert recorded("run") == before


def test_a_file_that_is_newer_than_a_released_result_counts_as_changed():
    Path("a").touch()
    resume("cat", ":::", "a")
    with closing(sqlite3.connect("run/results.sqlite")) as database, database:
        database.execute("UPDATE results SET fingerprint = json_extract(fingerprint, '$[0]')")
    assert "changed" not in resume("cat", ":::", "a")[1]
    os.utime("a", (0, os.path.getmtime("a") + 3600))
    assert resume("--rerun-changed", "cat", ":::", "a")[0] == {"a": "ok"}


@pytest.mark.parametrize("option", ["--out=o/$x", "--out=o/$x --resume", "--retries=1"])
def test_what_a_job_does_not_read_of_stdin_is_left_for_the_shell(option):
    done = bash(f'seq 3 | while read x; do "$@" {option} -- echo $x; done')
    assert done.stdout == b"1\n2\n3\n"
    job = "sh -c 'read a; echo job $a'"
    done = bash(f'seq 4 | while read x; do x=r$x; "$@" {option} -- {job}; done')
    assert done.stdout == b"job 2\njob 4\n"


def test_a_socket_as_stdin_loses_nothing_either():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(b"one\ntwo\n")
        done = jobsup("run", "--out=run", "sh", "-c", "read a; echo $a", stdin=theirs)
        assert (done.stdout, theirs.recv(99)) == (b"one\n", b"two\n")


def test_a_file_that_is_edited_while_its_job_runs_is_a_changed_file():
    Path("in").write_text("old")
    Path("log").write_text("from another day")
    script = "cat $0 >made; date +%N >log; date +%N >>$1; until test -e go; do sleep 0.02; done"
    arguments = ["--rerun-changed", "sh", "-c", script, "{}", "grows", ":::", "in"]
    with background([*JOBSUP, "run", "--out=run", *arguments]) as run:
        wait_until(Path("grows").exists)
        Path("in").write_text("new")
        Path("go").touch()
        assert run.wait() == 0
    assert "in (while the job ran); --rerun-changed" in resume(*arguments[1:])[1]
    assert resume(*arguments)[0] == {"in": "ok"} and Path("made").read_text() == "new"
    assert resume(*arguments)[0] == {}


@pytest.mark.parametrize(("name", "again"), [("TERM", 1), ("INT", 1), ("HUP", 1), ("USR1", 0)])
def test_a_job_that_died_of_a_signal_from_outside_runs_again(name, again):
    command = ["sh", "-c", f"test -e once || {{ touch once; kill -{name} $$; }}"]
    assert resume(*command)[0] == {"1": "signalled"}
    assert len(resume(*command)[0]) == again
