"""These tests make and change cgroups, so they refuse to run anywhere but in the guest."""

import itertools
import os
from pathlib import Path

import pytest

from tests.kernel import forks
from tests.kernel.inside.cgroups import TOP

_numbers = itertools.count()


@pytest.fixture(scope="session", autouse=True)
def in_the_guest():
    if "jobsup.guest" not in Path("/proc/cmdline").read_text().split():
        pytest.exit("these tests are for the guest of `make test-kernel`", 2)
    forks.preload("run", "doctor")


@pytest.fixture
def new_cgroup():
    """Makes one that has the memory controller, and is root's or else `owner`'s."""
    if not os.path.ismount(TOP):
        assert os.system(f"mount -t cgroup2 -o nsdelegate none {TOP}") == 0

    def make(parent=TOP, name=None, owner=None):
        (parent / "cgroup.subtree_control").write_text("+memory")
        (folder := parent / (name or f"test-{os.getpid()}-{next(_numbers)}")).mkdir()
        for file in ("", "cgroup.procs", "cgroup.subtree_control", "cgroup.threads") * bool(owner):
            os.chown(folder / file, owner, owner)
        return folder

    return make
