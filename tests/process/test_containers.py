"""Containers and batch systems: their limits, their namespaces, and being their first process."""

import json
import signal
import subprocess

import psutil
import pytest

import jobsup
from jobsup.errors import JobsupError
from jobsup.process import cgroups, host
from jobsup.process.posix.keeper.spawn import is_sound
from tests.support import JOBSUP, PATIENCE, background, missing, require, wait_until

MB = 1 << 20


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Lays out cgroup files, and what /proc says of them, in a temporary folder."""
    monkeypatch.setattr(cgroups, "_SELF", tmp_path)
    monkeypatch.setattr(host, "schedulable_cores", lambda: 64)

    def lay_out(memberships, mounts, files):
        lines = (
            rf"30 20 0:9 {root} {tmp_path}/my\040mounts/{name} rw shared:1 - {kind}"
            for name, root, kind in mounts
        )
        (tmp_path / "cgroup").write_text(memberships)
        (tmp_path / "mountinfo").write_text("\n".join(lines))
        for name, value in files.items():
            (path := tmp_path / "my mounts" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")
        return host.usable_cores(), host.usable_memory()

    return lay_out


def test_the_lowest_limit_above_us_counts_in_version_2(container):
    files = {"all/a/memory.high": 200 * MB, "all/a/b/memory.max": 300 * MB}
    files |= {"all/a/cpu.max": "150000 100000", "all/a/b/cpu.max": "max 100000"}
    assert container("0::/a/b\n", [("all", "/", "cgroup2 none rw")], files) == (2, 200 * MB)


@pytest.mark.parametrize(("root", "folder"), [("/", "job/"), ("/job", "")], ids=["Slurm", "Docker"])
def test_limits_count_in_version_1(container, root, folder):
    memberships = "3:cpuset:/\n2:cpu,cpuacct:/job/step\n1:memory:/job/step\n0::/\n"
    mounts = [("cpu", root, "cgroup none rw,cpu,cpuacct"), ("mem", root, "cgroup none rw,memory")]
    mounts += [("set", "/", "cgroup none rw,cpuset"), ("unified", "/", "cgroup2 none rw")]
    files = {
        f"mem/{folder}memory.limit_in_bytes": 100 * MB,
        f"mem/{folder}step/memory.limit_in_bytes": 9223372036854771712,
        f"cpu/{folder}cpu.cfs_quota_us": 150000,
        f"cpu/{folder}cpu.cfs_period_us": 50000,
        f"cpu/{folder}step/cpu.cfs_quota_us": -1,
        f"cpu/{folder}step/cpu.cfs_period_us": 100000,
    }
    assert container(memberships, mounts, files) == (3, 100 * MB)


async def test_cgroup_accounting_is_refused_with_instructions_where_there_is_none(container):
    container("", [], {})
    with pytest.raises(JobsupError, match="Delegate=yes"):
        async with jobsup.open_supervisor(accounting="cgroup"):
            pass
    async with jobsup.open_supervisor(accounting="auto") as supervisor:
        assert (await supervisor.run(jobsup.Job(["true"]))).accounting == "sample"


def unshared(*options):
    """The words that run a command in a user namespace, where root's files are nobody's."""
    words = [require("unshare"), "--user", "--map-user=1234", "--map-group=1234", *options]
    if subprocess.run([*words, "true"], capture_output=True).returncode:
        missing("namespaces cannot be made")
    return words


def test_the_queue_works_as_the_first_process_of_a_container(tmp_path, marker):
    control = ["--control", str(tmp_path / "control")]
    words = unshared("--pid", "--kill-child", "--mount-proc")
    # What a container's start-up script leaves behind becomes a child of jobsup.
    script = ["sh", "-c", f'sleep {marker} & exec "$@"', "sh"]
    serve = [*JOBSUP, "serve", "queue", "--state", tmp_path / "state", *control]
    with background([*words, *script, *serve]) as container:
        try:
            wait_until((tmp_path / "control").exists)
            [stray] = wait_until(marker.sleepers)
            first = stray.parent()
            assert first.ppid() == container.pid
            stray.kill()
            client = [*unshared(), *JOBSUP]
            job = ["--linger=0", "sh", "-c", f"setsid sleep {marker} & exit 7"]
            subprocess.run([*client, "submit", *control, *job], check=True, cwd=tmp_path)
            waited = subprocess.run([*client, "wait", "--json", *control], capture_output=True)
            assert json.loads(waited.stdout)["exit_code"] == 7
            assert not marker.sleepers()
            wait_until(lambda: not psutil.pid_exists(stray.pid))
            first.terminate()
            assert container.wait(PATIENCE) == 128 + signal.SIGTERM
        finally:
            container.kill()


def test_the_proc_of_another_pid_namespace_is_refused():
    argv = [*unshared("--pid", "--kill-child"), *JOBSUP, "run", "true"]
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True)
    assert done.returncode == 3
    assert b"--mount-proc" in done.stderr


def test_an_old_glibc_is_not_trusted_to_spawn():
    libraries = ["glibc 2.17", "glibc 2.9", "glibc 2.24", "glibc 2.39.9000", ""]
    assert [*map(is_sound, libraries)] == [False, False, True, True, True]
