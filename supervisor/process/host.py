"""How many cores and how much memory this process may use."""

import math
import os
import sys
from pathlib import Path


def _cgroup_values(name: str) -> list[list[str]]:
    """The words of one cgroup v2 file, from our own group up to the root, where it sets a limit."""
    try:
        group = Path(Path("/proc/self/cgroup").read_text().split("0::/", 1)[1].strip())
    except (OSError, IndexError):
        return []
    values = []
    for folder in (group, *group.parents):
        try:
            words = Path("/sys/fs/cgroup", folder, name).read_text().split()
        except OSError:
            continue
        if words and words[0] != "max":
            values.append(words)
    return values


def schedulable_cores() -> int:
    """The cores that a job can keep busy at one instant."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores() -> int:
    """`schedulable_cores`, or a container's CPU quota if that is less."""
    quotas = [math.ceil(int(quota) / int(period)) for quota, period in _cgroup_values("cpu.max")]
    return min([schedulable_cores(), *quotas])


def usable_memory() -> int:
    """Physical memory in bytes, or a container's limit if that is less."""
    if sys.platform == "win32":
        import psutil

        total = psutil.virtual_memory().total
    else:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([total, *(int(words[0]) for words in _cgroup_values("memory.max"))])
