"""Signals, and readers that stall or leave."""

import signal
import subprocess
from pathlib import Path

import pytest

from tests.frontends.batch.runs import json_lines, verdicts
from tests.support import JOBSUP, PATIENCE, background, wait_until

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_everything_and_prints_the_summary(marker, number):
    command = [*JOBSUP, "run", "-j2", "--json", "sleep", marker, ":::", 1, 2, 3]
    with background(command, **PIPES) as process:
        wait_until(lambda: len(marker.sleepers()) == 2)
        process.send_signal(number)
        out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 128 + number
    assert verdicts(json_lines(out)) == dict.fromkeys("123", "cancelled")
    assert err.endswith(b": 3 cancelled\n")
    assert not marker.processes()


@pytest.mark.parametrize("options", [[], ["--dry-run"]])
def test_ctrl_c_stops_the_listing_of_a_billion_jobs(options):
    group = [":::", *range(1000)]
    with background([*JOBSUP, "run", *options, "echo", *group * 3], **PIPES) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=PATIENCE)
    assert process.returncode == 130


def test_ctrl_c_works_while_stdin_is_silent():
    with background([*JOBSUP, "run", "echo", "{}"], stdin=subprocess.PIPE, **PIPES) as process:
        process.stdin.write(b"one\n")
        process.stdin.flush()
        assert process.stdout.readline() == b"one\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
        assert process.stderr.read().endswith(b": 1 ok\n")


def test_a_stalled_reader_holds_up_neither_a_limit_nor_ctrl_c(marker):
    jobs = ["head -c 1000000 /dev/zero", f"touch began; exec sleep {marker}", "touch after"]
    Path("jobs").write_text("\n".join(jobs))
    with background([*JOBSUP, "run", "-j1", "--wall=1", "--file=jobs"], **PIPES) as process:
        wait_until(Path("after").exists)
        assert Path("began").exists()
        assert not marker.sleepers()
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
        assert b"1 wall-limit" in process.stderr.read()


@pytest.mark.parametrize("options", [[], ["--json", "--out=run"], ["--line-buffer"]])
def test_head_ends_the_batch_quietly_and_nothing_is_left(marker, options):
    script = f'test "$0" = first || exec sleep {marker}; echo "$0"'
    command = [*JOBSUP, "run", "-j3", *options, "sh", "-c", script, ":::", "a", "b", "first", "c"]
    with background(command, **PIPES) as process:
        wait_until(marker.sleepers)
        head = subprocess.run(["head", "-1"], stdin=process.stdout, capture_output=True)
        process.stdout.close()
        assert process.wait(PATIENCE) == 141
        assert process.stderr.read() == b""
    assert b"first" in head.stdout
    assert not marker.processes()


def test_a_reader_that_leaves_in_the_middle_of_a_write_is_no_error_either():
    with background([*JOBSUP, "run", "seq", 1_000_000], **PIPES) as process:
        assert process.stdout.readline() == b"1\n"
        process.stdout.close()
        assert (process.wait(PATIENCE), process.stderr.read()) == (141, b"")


def test_output_that_cannot_be_written_is_an_error():
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*JOBSUP, "run", "echo"], stdout=full, stderr=subprocess.PIPE)
    assert done.returncode == 3
    assert b"cannot print the output: No space left" in done.stderr
