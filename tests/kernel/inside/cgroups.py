"""Running jobs as a plain user who is alone in a cgroup."""

import os
import tempfile
from pathlib import Path

import trio

import jobsup
from tests.kernel.forks import Fork

TOP = Path("/sys/fs/cgroup")
USER = 65534


def entering(cgroup, user=USER):
    """A first step for a Fork."""

    def enter():
        (cgroup / "cgroup.procs").write_text("0")
        os.setgroups([])
        os.setgid(user)
        os.setuid(user)
        home = tempfile.mkdtemp()
        os.environ.update(HOME=home, XDG_RUNTIME_DIR=home, XDG_STATE_HOME=home)
        os.chdir(home)

    return enter


def running(jobs, accounting="auto"):
    """A last step for a Fork, which gives the results."""

    async def run():
        async with jobsup.open_supervisor(1, accounting=accounting) as supervisor:
            return [await supervisor.run(job) for job in jobs]

    return lambda: trio.run(run)


def results(cgroup, *jobs, accounting="auto", user=USER):
    return Fork(entering(cgroup, user), running(jobs, accounting)).wait()[0]


def below(cgroup):
    return [path.name for path in cgroup.iterdir() if path.is_dir()]


def is_as_found(cgroup):
    return not below(cgroup) and not (cgroup / "cgroup.subtree_control").read_text().strip()
