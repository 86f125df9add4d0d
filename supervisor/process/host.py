"""How many cores and processes, and how much memory, this process may use."""

import math
import os
import sys

from .cgroups import limit_files

if sys.platform != "win32":
    import resource
if sys.platform == "linux":
    from .posix.keeper.procfs import list_proc, number_after, read_proc


# What one slot is reckoned to take: a keeper, and a small job with a few children.
_SLOT_BYTES, _SLOT_DESCRIPTORS, _SLOT_PROCESSES = 16 << 20, 4, 6
_MOST_SLOTS = 4096


def has_spare_processes(count: int) -> bool:
    """Whether so many more processes or threads fit under `ulimit -u` and a container's limit."""
    if sys.platform == "linux":
        for path, (most,) in limit_files("pids.max").items():
            if int(path.with_name("pids.current").read_text()) + count > most:
                return False
        limit, user = resource.getrlimit(resource.RLIMIT_NPROC)[0], os.getuid()
        # Counting ours takes a while, and mostly even those of all users leave room.
        if user and 0 <= limit < count + int(read_proc("loadavg").split()[3].split(b"/")[1]):
            states = (read_proc(f"{name}/status") for name in list_proc("") if name.isdigit())
            ours = (state for state in states if number_after(b"Uid:", state) == user)
            return count + sum(number_after(b"Threads:", state) for state in ours) <= limit
    return True


def schedulable_cores() -> int:
    """The cores that a job can keep busy at one instant."""
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_cores() -> int:
    """`schedulable_cores`, or a container's CPU quota if that is less."""
    found = limit_files("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    # Version 1 keeps the period in a file of its own.
    pairs = (
        numbers + found.get(path.with_name("cpu.cfs_period_us"), [])
        for path, numbers in found.items()
        if path.name != "cpu.cfs_period_us"
    )
    return min([schedulable_cores(), *(math.ceil(pair[0] / pair[-1]) for pair in pairs)])


def usable_memory() -> int:
    """Physical memory in bytes, or a container's limit if that is less."""
    if sys.platform == "win32":
        import psutil

        total = psutil.virtual_memory().total
    else:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = limit_files("memory.max", "memory.high", "memory.limit_in_bytes").values()
    return min([total, *(most for (most,) in limits if most)])


def most_slots() -> int:
    """How many small jobs the host has the memory, descriptors and processes for at once."""
    bounds = [_MOST_SLOTS, usable_memory() // _SLOT_BYTES]
    bounds += [most // _SLOT_PROCESSES for (most,) in limit_files("pids.max").values()]
    if sys.platform != "win32":
        for limit, each in (
            (resource.getrlimit(resource.RLIMIT_NOFILE)[1], _SLOT_DESCRIPTORS),
            (resource.getrlimit(resource.RLIMIT_NPROC)[0], _SLOT_PROCESSES),
        ):
            if limit != resource.RLIM_INFINITY:
                bounds.append(limit // each)
    return max(1, min(bounds))
