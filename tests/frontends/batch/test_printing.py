"""Whole, ordered, tagged and live output, and the progress display."""

import os
import pty
import re
import subprocess
from pathlib import Path

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.batch.output.spool import Overflow, Spool
from tests.support import JOBSUP, background, jobsup, wait_until


def until(name):
    return f"until test -e {name}; do sleep 0.02; done"


def test_each_jobs_output_comes_whole():
    script = f"echo $0; touch $0; {until('a')}; {until('b')}; echo $0"
    done = jobsup("run", "-j2", "sh", "-c", script, ":::", "a", "b")
    assert done.stdout in (b"a\na\nb\nb\n", b"b\nb\na\na\n")


def test_keep_order_lets_later_jobs_run_while_the_first_is_slow():
    script = f"test $0 != 1 || {until('400')}; : > $0; echo $0"
    done = jobsup("run", "-j2", "-k", "sh", "-c", script, ":::", *range(1, 401))
    assert done.stdout.split() == [b"%d" % number for number in range(1, 401)]


def test_tag_starts_every_line_of_both_streams():
    done = jobsup("run", "--tag", "sh", "-c", r"printf 'x\n\ny'; echo z >&2", ":::", "a", ":::", 1)
    assert done.stdout == b"a 1\tx\na 1\t\na 1\ty\n"
    assert done.stderr.startswith(b"a 1\tz\n")


def test_line_buffer_prints_whole_lines_while_the_job_runs():
    script = rf"printf 'one\ntw'; {until('go')}; printf 'o\nthree'"
    command = [*JOBSUP, "run", "--line-buffer", "--tag", "sh", "-c", script, ":::", "t"]
    with background(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"t\tone\n"
        Path("go").touch()
        assert process.stdout.read() == b"t\ttwo\nt\tthree\n"


@pytest.mark.parametrize("options", [[], ["--out=run"], ["--line-buffer"]])
def test_large_output_for_a_stalled_reader_is_not_held_in_memory(options):
    size = 150_000_000
    script = f"head -c {size} /dev/zero; touch written"
    command = [*JOBSUP, "run", "--output-limit=1G", *options, "sh", "-c", script]
    with background(command, stdout=subprocess.PIPE) as process:
        wait_until(Path("written").exists, 120)
        received = len(process.stdout.read(1))
        assert psutil.Process(process.pid).memory_info().rss < size / 2
        while chunk := process.stdout.read(1 << 20):
            received += len(chunk)
    assert received == size
    for path in Path().glob("run/output/*/*"):
        path.unlink()


@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(1, 99) | st.integers(1, 150_000), st.booleans()),
        max_size=9,
    )
)
def test_spools_that_share_a_file_give_back_their_own_bytes(steps):
    overflow = Overflow()
    spools = [Spool(overflow) for _ in range(3)]
    written = [b""] * 3
    for serial, (which, size, read_now) in enumerate(steps):
        spools[which].write(1, bytes([serial]) * size)
        written[which] += bytes([serial]) * size
        spools[which - 1].leave_memory()
        if read_now:
            assert b"".join(spools[which].chunks(1)) == written[which]
            written[which] = b""
    assert [b"".join(spool.chunks(1)) for spool in spools] == written
    overflow.close()


def test_tiny_outputs_that_wait_their_turn_take_about_their_size_on_disk():
    overflow = Overflow()
    spools = [Spool(overflow) for _ in range(10_000)]
    for number, spool in enumerate(spools):
        spool.write(1, b"%9d\n" % number)
        spool.leave_memory()
    assert os.fstat(overflow._file.fileno()).st_size < 2 * 10 * len(spools)
    assert [int(b"".join(spool.chunks(1))) for spool in spools] == [*range(len(spools))]
    overflow.close()


def test_a_terminal_shows_the_eta_the_counts_and_the_running_jobs():
    Path("jobs").write_text(f"true\nfalse\n{until('go')}\n")
    ours, theirs = pty.openpty()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with open(ours, "rb", buffering=0) as terminal:
        with background([*JOBSUP, "run", "--file=jobs"], stderr=theirs, env=env) as process:
            os.close(theirs)
            seen = b""
            while not re.search(rb"(?s)2 of 3 done, 1 running, ETA.*1 ok.*1 failed.*until", seen):
                seen += terminal.read(4096)
            Path("go").touch()
            while b"2 ok, 1 failed\r\n" not in seen:
                seen += terminal.read(4096)
            assert process.wait() == 1
        assert seen.rpartition(b"\x1b[J")[2].startswith(b"jobsup: 3 jobs in ")


def test_without_a_terminal_there_are_only_plain_lines():
    done = jobsup("run", "sh", "-c", "sleep 0.7; exit 4", ":::", "\x1b[2J")
    assert done.stderr.startswith(b"jobsup: job \\x1b[2J: failed (exit code 4)\n")
    assert b"\x1b" not in done.stderr


@pytest.mark.parametrize("option", ["--tag", "--dry-run"])
def test_a_terminal_is_shown_a_values_escape_sequence_as_text(option):
    ours, theirs = pty.openpty()
    command = [*JOBSUP, "run", option, "sh", "-c", "echo done", ":::", "\x1b[2J"]
    with open(ours, "rb", buffering=0) as terminal, background(command, stdout=theirs):
        os.close(theirs)
        line = terminal.readline()
    assert b"\\x1b[2J" in line and b"\x1b" not in line
