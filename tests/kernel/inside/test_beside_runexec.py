"""Programs that are hard to measure, under both of our methods and under BenchExec's runexec."""

from pathlib import Path

import pytest
from benchexec import runexecutor

from jobsup import Verdict
from tests.kernel.forks import Fork
from tests.kernel.inside.cgroups import USER, entering, results
from tests.trouble.test_measures import MB, program

REASONS = {"memory": "memory-limit", "cputime": "cpu-limit", "walltime": "wall-limit"}
# A process that nobody will wait for prints its CPU time, with that of those it waited for.
# It first frees its memory, which at its exit would take time that it could not count.
COUNTING = """
import resource
def end():
    globals().update(held=None, region=None)
    waited = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    os.write(1, b"%f\\n" % (time.process_time() + waited)); os._exit(0)
def in_child(work):
    if not os.fork():
        work()
        end() if signal.getsignal(signal.SIGCHLD) == signal.SIG_IGN else os._exit(0)
{}
wait_all(); end()"""
IGNORING = """
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for _ in range(5): in_child(lambda: spin({})); wait_all()"""
MAPPED = """
with open("sparse", "wb+") as file:
    file.truncate(1 << 30); mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)[::4096]"""
MEMFD = "fd = os.memfd_create('m')\nfor _ in range(500): os.write(fd, bytes(MB))\ntime.sleep(1)"
NOT_DUMPABLE = """
ctypes.CDLL(None).prctl(4, 0, 0, 0, 0)
held = mmap.mmap(-1, 100 * MB, flags=mmap.MAP_PRIVATE); touch(held)
for _ in range(4): in_child(lambda: time.sleep(1))
spin(0.5)"""
BRIEF = """
time.sleep(2)
ready, go = os.pipe(), os.pipe()
def work():
    touch(held := mmap.mmap(-1, 100 * MB, flags=mmap.MAP_PRIVATE))
    os.write(ready[1], b"."); os.read(go[0], 1)
for _ in range(4): in_child(work)
for _ in range(4): os.read(ready[0], 1)
time.sleep(0.4); os.write(go[1], b"....")"""
TRAP = "signal.signal(signal.SIGTERM, lambda *_: end()); time.sleep(99)"
TMPFS = """
for n in range(150):
    with open(f"/dev/shm/part-{n}", "wb") as file: file.write(bytes(MB))"""
SUCCESSIVE = """
region = memoryview(mmap.mmap(-1, 150 * MB))
for n in range(5): in_child(lambda: touch(region[n * 30 * MB :][: 30 * MB])); wait_all()"""
CASES = {
    "unwaited children, --cpu 1": (IGNORING.format(0.8), {"cpu": 1}, "cpu-limit"),
    "unwaited children": (IGNORING.format(0.15), {}, "ok"),
    "mapped file, --memory 200M": (MAPPED, {"memory": 200 * MB}, "ok"),
    "memfd, --memory 100M": (MEMFD, {"memory": 100 * MB}, "memory-limit"),
    "not dumpable, --memory 300M": (NOT_DUMPABLE, {"memory": 300 * MB}, "ok"),
    "brief peak": (BRIEF, {}, "ok"),
    "trap, --wall 1": (TRAP, {"wall": 1, "grace": 5}, "wall-limit"),
    "tmpfs files": (TMPFS, {}, "ok"),
    "tmpfs files, --memory 100M": (TMPFS, {"memory": 100 * MB}, "memory-limit"),
    "successive children": (SUCCESSIVE, {}, "ok"),
    "successive children, --memory 100M": (SUCCESSIVE, {"memory": 100 * MB}, "memory-limit"),
}


def clear_tmpfs():
    for path in Path("/dev/shm").glob("part-*"):
        path.unlink()


def runexec(cgroup, job):
    """Its verdict, CPU time and memory."""
    limits = {"timelimit": job.limits.cpu, "walltimelimit": job.limits.wall}
    limits["memlimit"] = job.limits.memory
    options = [f"--{name}={value}" for name, value in limits.items() if value]
    argv = ["runexec", "--no-container", *options, "--", *job.argv]
    _, out, _ = Fork(entering(cgroup), lambda: runexecutor.main(argv)).wait()
    said = dict(line.split("=", 1) for line in out.splitlines() if "=" in line)
    verdict = "ok" if said.get("returnvalue") == "0" else "failed"
    verdict = REASONS[said["terminationreason"]] if "terminationreason" in said else verdict
    return verdict, float(said["cputime"][:-1]), int(said["memory"][:-1])


def own_count(result):
    return sum(map(float, result.stdout.split()))


@pytest.mark.parametrize("name", CASES)
def test_cgroups_agree_with_runexec_and_with_the_program(name, new_cgroup, capsys):
    text, limits, expected = CASES[name]
    job = program(COUNTING.format(text), **limits)
    ours = {}
    for method in ("sample", "cgroup"):
        [ours[method]] = results(new_cgroup(owner=USER), job, accounting=method)
        clear_tmpfs()
    verdict, cpu, memory = runexec(new_cgroup(owner=USER), job)
    clear_tmpfs()
    with capsys.disabled():
        print(f"\n  runexec: {verdict}, {cpu:.3f} s, {memory / MB:.1f} MB")
        for method, each in ours.items():
            used = f"{each.cpu_seconds:.3f} s, {each.peak_memory_bytes / MB:.1f} MB"
            print(f"  {method}: {each.verdict}, {used}; its own count {own_count(each):.3f} s")
    result = ours["cgroup"]
    assert result.verdict == verdict == expected
    if text is MAPPED:
        assert result.peak_memory_bytes < 20 * MB < memory  # runexec counts cached files.
    else:
        assert result.peak_memory_bytes == pytest.approx(memory, rel=0.02, abs=2 * MB)
    if result.verdict is Verdict.WALL_LIMIT:
        assert own_count(result), "the trap did not run"
    elif result.ok:
        assert result.cpu_seconds == pytest.approx(own_count(result), rel=0.02)
