"""Taking over a delegated cgroup, so that each job can have a cgroup of its own below it."""

import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

assert sys.platform != "win32"

from ...errors import JobsupError
from ..cgroups import Cgroup, own_cgroups, read_words
from ..interface import HOW_TO_DELEGATE, Accounting
from .keeper import cgroup

_USERS_UNIT = re.compile(r".*/user@\d+\.service/.*/([^/]+\.(?:scope|service))")
_SYSTEMD_PATIENCE = 5


def _is_marked(folder: Path) -> bool:
    """As the system's systemd does from version 251."""
    if sys.platform == "linux":
        for name in ("user.delegate", "trusted.delegate"):
            with suppress(OSError):
                if os.getxattr(folder, name) == b"1":
                    return True
    return False


def _users_systemd_delegates(unit: str) -> bool:
    """A user owns every cgroup below their systemd, which may mark none. So it is asked."""
    argv = ["systemctl", "--user", "show", "--property=Delegate", "--", unit]
    try:
        done = subprocess.run(
            argv, stdin=subprocess.DEVNULL, capture_output=True, timeout=_SYSTEMD_PATIENCE
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    return done.stdout.strip() == b"Delegate=yes"


def _unit_above(group: Cgroup) -> Cgroup | None:
    """With DelegateSubgroup=, systemd delegates a unit's cgroup and starts us one level below."""
    name = os.path.dirname(group.name)
    if len(group.folders) < 2 or not name.endswith((".service", ".scope")):
        return None
    unit = Cgroup(name, group.folders[1:], group.mount_options)
    # Any other cgroup there has a manager already, which may be an outer jobsup.
    below = {each.parent.name for each in unit.folders[0].glob("*/cgroup.procs")}
    is_ours = below - {".control"} == {group.folders[0].name}
    return unit if is_ours and not read_words(unit.folders[0] / "cgroup.procs") else None


def _is_delegated(group: Cgroup) -> bool:
    """Whether someone gave it to us. Being root, or being able to write to it, is not enough."""
    folder, user = group.folders[0], os.geteuid()
    if _is_marked(folder):
        return True
    if group.name == "/":
        # With this option, the kernel takes the top of a cgroup namespace as delegated.
        return "nsdelegate" in group.mount_options
    if unit := _USERS_UNIT.fullmatch(group.name):
        return _users_systemd_delegates(unit[1])
    return user != 0 and [each.stat().st_uid == user for each in group.folders[:2]] == [True, False]


def _swap_escapes(folder: Path) -> bool:
    has_swap = "/" in "".join(read_words(Path("/proc/swaps")))
    return has_swap and not (folder / "memory.swap.max").exists()


def _usable_cgroup(accounting: Accounting) -> Path | str:
    """Or else the obstacle. It only reads."""
    group = own_cgroups().get("")
    if group is None or not group.is_ordinary():
        return "jobsup is not in a cgroup v2 of its own"
    folder = group.folders[0]
    if not group.holds_only_us():
        return f"jobsup is not alone in {folder}"
    group = _unit_above(group) or group
    top = group.folders[0]
    needed = (folder, folder / "cgroup.procs", top / "cgroup.subtree_control")
    if not all(os.access(path, os.W_OK) for path in needed):
        return f"{folder} cannot be written to"
    if "memory" not in read_words(top / "cgroup.controllers"):
        return f"{top} has no memory controller"
    if not (top / "memory.peak").exists():
        return "it needs Linux 5.19 or later"
    if _swap_escapes(top):
        return "the kernel does not count swap; boot it with swapaccount=1"
    # To ask for cgroups by name is to vouch that this one is ours.
    if accounting is Accounting.AUTO and not _is_delegated(group):
        return f"{top} was not delegated"
    return folder


def cgroup_obstacle() -> str | None:
    """Why `auto` would sample, if it would."""
    found = _usable_cgroup(Accounting.AUTO)
    return found if isinstance(found, str) else None


def take_cgroup(accounting: Accounting) -> str | None:
    """The folder for the jobs' cgroups, if they are to have any. `cgroup.give_back` undoes it."""
    if accounting is Accounting.SAMPLE:
        return None
    found = _usable_cgroup(accounting)
    if isinstance(found, Path):
        try:
            cgroup.take(str(found))
            return str(found)
        except OSError as error:
            cgroup.give_back(str(found))
            found = f"cannot set up {found}: {error.strerror}"
    if accounting is Accounting.CGROUP:
        raise JobsupError(f"cgroup accounting is not available: {found}; {HOW_TO_DELEGATE}")
    return None
