"""Batches beside xargs and GNU parallel, and how it grows with the batch and the output."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import psutil

from .measure import BIN, JOBSUP, Row, require, seconds_and_memory, side_by_side, timed

JOBS = 10_000


def _values(count):
    return "".join(f"{number}\n" for number in range(count)).encode()


def _jobsup(slots, *options):
    return [JOBSUP, "run", f"-j{slots}", *options, "--", "/bin/true", "{}"]


def _seconds(argv, count=JOBS):
    return _seconds_and_memory(argv, count)[0]


def _seconds_and_memory(argv, count):
    """In an empty directory, with `count` values on stdin. The memory is the largest process's."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as values:
        values.write(_values(count))
        values.seek(0)
        return seconds_and_memory(argv, stdin=values, cwd=folder)


def _speed_row(what, ours, theirs, **target):
    detail = f"{JOBS / ours:,.0f} against {JOBS / theirs:,.0f} jobs/s"
    return Row(what, theirs / ours, detail=detail, **target)


def _memory_row(what, large, small, at_most):
    detail = f"{large / 2**20:.1f} against {small / 2**20:.1f} MiB"
    return Row(what, large / small, at_most=at_most, detail=detail)


def _start_up():
    # An installed package has its bytecode. A checkout may not, so both sides get a cache.
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        ours, floor = side_by_side(
            partial(timed, [JOBSUP, "run", "--", "true"], env=env),
            partial(timed, [sys.executable, "-c", "import trio, typer"], env=env),
            rounds=25,
        )
    what = "time of `jobsup run -- true` / `import trio, typer`"
    detail = f"{ours * 1e3:.0f} against {floor * 1e3:.0f} ms"
    yield Row(what, ours / floor, at_most=1.25, detail=detail)


def _throughput():
    xargs = ["xargs", "-n1", "-P2", "/bin/true"]
    commands = (_jobsup(2), _jobsup(2, "--out=run"), xargs)
    plain, kept, peer = side_by_side(*(partial(_seconds, argv) for argv in commands))
    yield _speed_row("10,000 jobs at 2 slots: speed / xargs", plain, peer, at_least=1.0)
    yield _speed_row("the same with --out: speed / xargs", kept, peer, at_least=0.85)
    commands = (_jobsup(2, "--out=run"), ["parallel", "-j2", "/bin/true"])
    kept, parallel = side_by_side(*(partial(_seconds, argv) for argv in commands), rounds=3)
    yield _speed_row("the same with --out: speed / GNU parallel", kept, parallel, at_least=7)
    commands = (_jobsup(64), ["xargs", "-n1", "-P64", "/bin/true"])
    ours, peer = side_by_side(*(partial(_seconds, argv) for argv in commands))
    yield _speed_row("10,000 jobs at 64 slots: speed / xargs", ours, peer)


def _own_seconds(argv, count):
    """The CPU time of the command's own process, without its children's."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(argv, stdin=subprocess.PIPE, **quiet) as process:
        process.stdin.write(_values(count))
        process.stdin.close()
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        times = psutil.Process(process.pid).cpu_times()
    assert process.returncode == 0
    return times.user + times.system


def _own_cost():
    # --halt must be able to stop the very next job, so with it none is sent ahead.
    for what, options in (("sent ahead", []), ("with none sent ahead", ["--halt=1"])):
        runs = (partial(_own_seconds, _jobsup(2, *options), count) for count in (JOBS + 1, 1))
        many, one = side_by_side(*runs, rounds=3)
        detail = f"one core serves {JOBS / (many - one):,.0f} jobs/s"
        what = f"the supervisor's own CPU time per job, {what}"
        yield Row(what, (many - one) / JOBS * 1e6, "us", detail=detail)


def _growth():
    small, large = (_seconds_and_memory(_jobsup(2, "--out=run"), n) for n in (JOBS, 10 * JOBS))
    detail = f"{large[0]:.1f} against {small[0]:.1f} s"
    what = "100,000 jobs / 10,000 jobs, with --out"
    yield Row(f"{what}: time", large[0] / small[0], at_most=11, detail=detail)
    yield _memory_row(f"{what}: memory", large[1], small[1], 1.5)


def _large_output():
    for options in ([], ["--out=run"]):
        command = [JOBSUP, "run", "--output-limit=2G", *options, "head", "/dev/zero", "-c"]
        little, much = (_seconds_and_memory([*command, str(n)], 0)[1] for n in (1000, 10**9))
        what = f"a job that prints 1 GB / 1 kB{', with --out' * len(options)}: memory"
        yield _memory_row(what, much, little, 1.1)


def _piped(program, size):
    """The seconds and the memory for `--pipe` on so many bytes of lines."""
    lines = f"yes 'a line of some thirty letters' | head -c {size}"
    with subprocess.Popen(lines, shell=True, stdout=subprocess.PIPE) as source:
        return seconds_and_memory([program, "-j2", "--pipe", "wc", "-l"], stdin=source.stdout)


def _as_parallel():
    programs = str(BIN / "jobsup-parallel"), "parallel"
    # As people call it: from bash, which also keeps $PWD right. The redirection needs a shell.
    for job, target in (("/bin/true", {"at_least": 4}), ("/bin/true {} >/dev/null", {})):
        commands = (["bash", "-c", '"$@" && :', "-", each, "-j2", job] for each in programs)
        ours, theirs = side_by_side(*(partial(_seconds, argv) for argv in commands), rounds=3)
        what = f"jobsup-parallel, 10,000 jobs of `{job}`: speed / GNU parallel"
        yield _speed_row(what, ours, theirs, **target)
    ours, theirs = (_piped(each, 10**9) for each in programs)
    what, detail = "jobsup-parallel --pipe", f"{ours[0]:.1f} against {theirs[0]:.1f} s"
    yield Row(f"{what}, 1 GB: speed / GNU parallel", theirs[0] / ours[0], at_least=1, detail=detail)
    yield _memory_row(f"{what}, 1 GB / 100 MB: memory", ours[1], _piped(programs[0], 10**8)[1], 1.1)


def run():
    require("xargs", "parallel")
    for rows in (_start_up, _throughput, _own_cost, _growth, _large_output, _as_parallel):
        yield from rows()
