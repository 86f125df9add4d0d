"""Limits and accounting, on real process trees."""

import sys

import pytest

from jobsup import Job, Limits, Verdict
from tests.support import PATIENCE

MB = 1 << 20
SPIN = "while :; do :; done"


def python(program, **limits):
    limits.setdefault("wall", 2 * PATIENCE)
    return Job([sys.executable, "-I", "-S", "-c", program], limits=Limits(**limits))


def shell(script, **limits):
    limits.setdefault("wall", 2 * PATIENCE)
    return Job(["sh", "-c", script], limits=Limits(**limits))


async def test_four_busy_children_share_one_cpu_limit(supervisor):
    result = await supervisor.run(shell(f"for i in 1 2 3 4; do ({SPIN}) & done; wait", cpu=1))
    assert result.verdict is Verdict.CPU_LIMIT
    assert 1 <= result.cpu_seconds <= 1.3


async def test_short_lived_orphans_count_toward_the_cpu_limit(supervisor):
    work = "i=0; while [ $i -lt 3000 ]; do i=$((i+1)); done"
    result = await supervisor.run(shell(f"while :; do (({work}) &) | cat; done", cpu=0.3))
    assert result.verdict is Verdict.CPU_LIMIT


async def test_system_time_counts(supervisor):
    result = await supervisor.run(shell("cat /dev/zero > /dev/null", cpu=0.2))
    assert (result.verdict, result.signal) == (Verdict.CPU_LIMIT, 9)
    assert result.cpu_seconds >= 0.2


async def test_a_job_is_not_charged_for_its_keepers_earlier_jobs(supervisor):
    await supervisor.run(shell(SPIN, cpu=0.4))
    result = await supervisor.run(shell("sleep 0.3", cpu=0.2))
    assert result.ok
    assert result.cpu_seconds < 0.1


async def test_three_children_share_one_memory_limit(supervisor):
    program = "import os, time\nos.fork() and os.fork()\nx = b'x' * (200 << 20)\ntime.sleep(99)"
    result = await supervisor.run(python(program, memory=400 * MB))
    assert result.verdict is Verdict.MEMORY_LIMIT
    assert result.peak_memory_bytes > 400 * MB


async def test_shared_pages_count_once(supervisor):
    program = "import os, time\nx = b'x' * (100 << 20)\nos.fork(); os.fork()\ntime.sleep(0.6)"
    result = await supervisor.run(python(program, memory=200 * MB))
    assert result.ok
    assert 100 * MB < result.peak_memory_bytes < 200 * MB


async def test_a_peak_that_no_scan_saw_still_counts(supervisor):
    result = await supervisor.run(python("b'x' * (30 << 20)", memory=25 * MB))
    assert result.verdict is Verdict.MEMORY_LIMIT


async def test_the_keepers_own_memory_never_condemns_a_job(supervisor):
    result = await supervisor.run(Job(["true"], limits=Limits(memory=4 * MB)))
    assert result.ok, result


async def test_memory_held_after_the_main_thread_exits_is_seen(supervisor):
    program = (
        "import ctypes, threading, time\n"
        "def hold(): time.sleep(0.2); x = b'x' * (150 << 20); time.sleep(99)\n"
        "threading.Thread(target=hold).start()\n"
        "ctypes.CDLL(None).pthread_exit(0)"
    )
    result = await supervisor.run(python(program, memory=100 * MB, wall=PATIENCE))
    assert result.verdict is Verdict.MEMORY_LIMIT


async def test_the_wall_limit_keeps_the_output_so_far(supervisor):
    result = await supervisor.run(shell("echo early; sleep 99", wall=1))
    assert (result.verdict, result.stdout) == (Verdict.WALL_LIMIT, b"early\n")
    assert result.wall_seconds >= 1


async def test_time_in_the_queue_is_not_wall_time(supervisor):
    supervisor.parallel = 1
    await supervisor.submit(Job(["sleep", "1.2"]))
    assert (await supervisor.run(Job(["true"], limits=Limits(wall=1)))).ok


@pytest.mark.parametrize("size", [20 * MB, 500 * MB])
async def test_the_address_space_limit_is_set_and_then_lifted(supervisor, size):
    limited = await supervisor.run(shell("ulimit -Sv; sleep 0.3; ulimit -Hv", address_space=size))
    assert limited.stdout.split() == [b"%d" % (size >> 10)] * 2
    assert (await supervisor.run(shell("ulimit -Sv"))).stdout == b"unlimited\n"


async def test_an_address_space_too_small_to_start_in_is_not_ok(supervisor):
    result = await supervisor.run(Job(["true"], limits=Limits(address_space=4096)))
    assert result.verdict in (Verdict.START_FAILED, Verdict.SIGNALLED)


@pytest.mark.parametrize(("limit", "verdict"), [(6, Verdict.OK), (5, Verdict.OUTPUT_LIMIT)])
async def test_the_output_limit_is_exact_over_both_streams(supervisor, limit, verdict):
    result = await supervisor.run(shell("printf abc; printf def >&2", output=limit))
    assert result.verdict is verdict
    assert len(result.stdout + result.stderr) == limit


async def test_the_output_limit_spares_the_jobs_own_files(supervisor, tmp_path):
    result = await supervisor.run(shell(f"head -c 100000 /dev/zero > {tmp_path}/f", output=10))
    assert result.ok
    assert (tmp_path / "f").stat().st_size == 100000


async def test_absurdly_large_limits_are_no_limits(supervisor):
    huge = Limits(cpu=1e30, wall=1e30, memory=1 << 70, address_space=1 << 70, output=1 << 70)
    assert (await supervisor.run(Job(["sleep", "0.1"], limits=huge))).ok
