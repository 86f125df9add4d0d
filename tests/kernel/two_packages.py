"""Checks for a guest of eight processors, which is too slow to start pytest in."""

import os
import subprocess
from pathlib import Path

from jobsup.process.host import usable_cores, usable_memory
from tests.kernel.forks import Fork, jobsup, preload

# A job prints its processors once all have started, so that all hold theirs together.
JOB = """touch $0/$1; until [ $(ls $0 | wc -l) = $2 ]; do sleep 1; done
python -ISc 'import os; print(*os.sched_getaffinity(0))'"""


def place(processor):
    """Its package and its core."""
    folder = Path(f"/sys/devices/system/cpu/cpu{processor}/topology")
    return tuple(int((folder / name).read_text()) for name in ("physical_package_id", "core_id"))


def pinned(jobs, *options):
    """The places that each job was given."""
    os.mkdir(folder := f"/dev/shm/{jobs}")
    command = ["sh", "-c", JOB, folder, "{}", jobs, ":::", *range(jobs)]
    status, out, said = Fork(lambda: jobsup("run", "--pin", *options, *command)).wait()
    assert status == 0, said
    places = [[*map(place, line.split())] for line in out.splitlines()]
    print("--pin", *options, "gave (package, core):", sorted(places))
    return places


def check_pinning():
    cores = [(package, core) for package in (0, 1) for core in (0, 1)]
    assert sorted(map(place, os.sched_getaffinity(0))) == sorted(2 * cores)
    assert sorted(pinned(4, "-j4")) == [[core] for core in cores]
    assert sorted(pinned(2, "-j4", "--cores=2")) == [cores[:2], cores[2:]]


def check_version_1_limits():
    script = f"""mkdir /v1; mount -t cgroup -o cpu,memory none /v1; mkdir -p /v1/job/step
    cd /v1/job; echo 250000 >cpu.cfs_quota_us; echo 700M >memory.limit_in_bytes
    echo {os.getpid()} >step/cgroup.procs"""
    subprocess.run(["sh", "-ec", script], check=True)
    assert (usable_cores(), usable_memory()) == (3, 700 << 20)


if __name__ == "__main__":
    assert "jobsup.guest" in Path("/proc/cmdline").read_text().split(), "this is for the guest"
    preload("run")
    check_pinning()
    check_version_1_limits()
