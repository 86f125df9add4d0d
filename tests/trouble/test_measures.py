"""Programs whose CPU time or memory is easy to get wrong."""

import os
import subprocess
import sys
import tempfile

import pytest

from jobsup import Job, Limits, Verdict
from tests.support import JOBSUP, ROOT, background
from tests.trouble.support import PYTHON, plain_user, records, run_under

MB = 1 << 20
PRELUDE = """
import ctypes, mmap, os, signal, sys, time
MB = 1 << 20
def spin(seconds):
    while time.process_time() < seconds: pass
def in_child(work):
    if not os.fork():
        work()
        os._exit(0)
def wait_all():
    try:
        while True: os.wait()
    except ChildProcessError: pass
def touch(region):
    for at in range(0, len(region), 4096): region[at] = 1
"""


def program(text, *arguments, **limits):
    return Job([*PYTHON, PRELUDE + text, *arguments], limits=Limits(**limits))


IN_TURN = "{}\nfor _ in range(5): in_child(lambda: spin(0.4)); wait_all()"
IGNORING = "signal.signal(signal.SIGCHLD, signal.SIG_IGN)"


async def test_cpu_time_of_children_that_nobody_waits_for_counts(supervisor):
    result = await supervisor.run(program(IN_TURN.format(IGNORING), cpu=1))
    assert result.verdict is Verdict.CPU_LIMIT


@pytest.mark.parametrize(("how", "least"), [("", 2), (IGNORING, 1.2)], ids=["reaped", "ignored"])
async def test_no_cpu_time_counts_twice(supervisor, how, least):
    result = await supervisor.run(program(IN_TURN.format(how), cpu=2.4))
    assert result.ok and result.cpu_seconds >= least


@pytest.fixture(scope="module")
def large_file():
    """Sparse, and in the checkout since /tmp may be held in memory."""
    with tempfile.NamedTemporaryFile(dir=ROOT / "tests", prefix=".large-") as file:
        os.truncate(file.name, 1 << 30)
        yield file.name


@pytest.mark.parametrize("then", ["", "time.sleep(0.3)"], ids=["exits", "stays"])
async def test_pages_of_a_mapped_file_do_not_count(supervisor, large_file, then):
    text = f"""
with open(sys.argv[1], "rb") as file: data = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
data[::4096]
{then}"""
    result = await supervisor.run(program(text, large_file, memory=200 * MB))
    assert result.ok and result.peak_memory_bytes < 200 * MB


async def test_a_neighbours_huge_pages_are_not_the_jobs(supervisor, large_file):
    neighbour = """
print(flush=True)
for _ in range(2000):
    region = mmap.mmap(-1, 200 * MB, flags=mmap.MAP_PRIVATE)
    region.madvise(mmap.MADV_HUGEPAGE)
    for at in range(0, len(region), 2 * MB): region[at] = 1"""
    text = """
with open(sys.argv[1], "rb") as file: data = mmap.mmap(file.fileno(), 600 * MB, prot=mmap.PROT_READ)
data[::65536]"""
    with background([*PYTHON, PRELUDE + neighbour], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        for _ in range(10):
            assert (await supervisor.run(program(text, large_file, memory=50 * MB))).ok


@pytest.mark.parametrize(
    "opening",
    ["os.memfd_create('m')", "os.open('/dev/shm', os.O_TMPFILE | os.O_RDWR)"],
    ids=["memfd", "tmpfs"],
)
async def test_a_nameless_file_in_memory_counts(supervisor, opening):
    text = f"fd = {opening}\nfor _ in range(500): os.write(fd, bytes(MB))\ntime.sleep(1)"
    assert (await supervisor.run(program(text, memory=100 * MB))).verdict is Verdict.MEMORY_LIMIT


@pytest.mark.parametrize("keep", ["", "; os.closerange(3, 99)"], ids=["held", "only mapped"])
async def test_a_shared_region_counts_once_however_it_is_mapped(supervisor, keep):
    text = f"""
fd = os.memfd_create("m"); os.ftruncate(fd, 60 * MB)
views = [mmap.mmap(fd, 0) for _ in range(3)]{keep}
def work():
    for view in views: touch(view)
    time.sleep(0.4)
in_child(work); work(); wait_all()"""
    result = await supervisor.run(program(text, memory=110 * MB))
    assert result.ok and result.peak_memory_bytes >= 60 * MB


def test_a_process_that_exits_during_a_scan_is_not_taken_for_one_that_hides():
    """No test can time an exit so. This child lets go of its memory at that moment instead."""
    child = """
fd = os.memfd_create("m"); os.ftruncate(fd, 20 * MB)
views = [mmap.mmap(fd, 0) for _ in range(3)]
for view in views: touch(view)
print(flush=True); input()
for view in views: view.close()
print(flush=True); input()"""
    scanner = f"""
import subprocess
from jobsup.process.posix.keeper import meter
child = subprocess.Popen({[*PYTHON, PRELUDE + child]}, stdin=-1, stdout=-1, bufsize=0)
child.stdout.readline()
def as_at_an_exit(process, held):
    meter.share = lambda *_: None
    child.stdin.write(b"\\n"); child.stdout.readline()
meter.share = as_at_an_exit
scans = meter.Meter(None)
scans.scan_cpu(child.pid); scans.scan_memory()
child.kill()
print(scans.peak >> 20)"""
    assert 20 <= int(subprocess.check_output([sys.executable, "-c", scanner])) < 40


@pytest.mark.parametrize(
    ("setup", "work", "verdict"),
    [
        ("held = b'x' * (100 * MB)", "", "ok"),
        ("held = mmap.mmap(-1, 100 * MB); touch(held)", "touch(held)", "ok"),
        ("", "held = b'x' * (100 * MB)", "memory-limit"),
    ],
    ids=["inherited", "shared", "their own"],
)
def test_five_processes_that_are_not_dumpable(setup, work, verdict):
    text = f"""
ctypes.CDLL(None).prctl(4, 0, 0, 0, 0)
{setup}
def work():
    {work}
    time.sleep(2)
for _ in range(4): in_child(work)
work(); wait_all()"""
    with plain_user() as user:
        done = run_under(user, "--memory=300M", *PYTHON, PRELUDE + text)
    assert records(done.stdout)[0]["verdict"] == verdict


async def test_a_short_peak_late_in_a_job_without_a_limit_is_seen(supervisor):
    text = """
time.sleep(2)
ready, end = os.pipe(), os.pipe()
def work():
    held = b"x" * (100 * MB)
    os.write(ready[1], b"."); os.read(end[0], 1)
for _ in range(4): in_child(work)
for _ in range(4): os.read(ready[0], 1)
time.sleep(0.4); os.write(end[1], b"...."); wait_all()"""
    assert 400 * MB <= (await supervisor.run(program(text))).peak_memory_bytes < 440 * MB


async def test_only_a_job_with_a_small_limit_goes_without_huge_pages(supervisor):
    argv = ["grep", "THP_enabled", "/proc/self/status"]
    ours = subprocess.check_output(argv).split()[1]
    for memory, enabled in [(1024 * MB, b"0"), (None, ours), (MB * 50, b"0"), (2048 * MB, ours)]:
        result = await supervisor.run(Job(argv, limits=Limits(memory=memory)))
        assert result.stdout.split()[1] == enabled
    assert subprocess.check_output([*JOBSUP, "timeout", "--memory=50M", "60", *argv])[-2:] == b"0\n"


@pytest.mark.parametrize("huge", [False, True])
async def test_a_spike_that_ends_at_once_is_still_over_the_limit(supervisor, huge):
    text = f"""
def work():
    region = mmap.mmap(-1, 104 * MB, flags=mmap.MAP_PRIVATE)
    if {huge}: region.madvise(mmap.MADV_HUGEPAGE)
    touch(region)
in_child(work); wait_all(); time.sleep(0.1)"""
    for _ in range(5):
        assert (
            await supervisor.run(program(text, memory=100 * MB))
        ).verdict is Verdict.MEMORY_LIMIT
