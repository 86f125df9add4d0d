"""Reading Linux's /proc. A process that is gone reads as empty."""

import os
from collections.abc import Callable

HAS_CHILDREN_FILES = os.path.exists(f"/proc/self/task/{os.getpid()}/children")

# Positions in `stat_fields`.
PARENT, THREADS, RESIDENT = 1, 17, 21
OWN_TIMES, REAPED_TIMES = slice(11, 13), slice(13, 15)


def read_proc(path: str) -> bytes:
    try:
        with open(f"/proc/{path}", "rb", buffering=0) as file:
            return file.readall()
    except OSError:
        return b""


def stat_fields(pid: int | str) -> list[bytes]:
    """/proc/PID/stat from the state onward: the name before it may hold any character."""
    return read_proc(f"{pid}/stat").rpartition(b") ")[2].split()


def threads(pid: int) -> list[str]:
    try:
        return os.listdir(f"/proc/{pid}/task")
    except OSError:
        return []


def _listed_children(pid: int) -> list[int]:
    return [
        int(child)
        for thread in threads(pid)
        for child in read_proc(f"{pid}/task/{thread}/children").split()
    ]


def child_finder() -> Callable[[int], list[int]]:
    """A function from a pid to its children. Without the kernel's lists, this scans /proc once."""
    if HAS_CHILDREN_FILES:
        return _listed_children
    children: dict[int, list[int]] = {}
    for name in os.listdir("/proc"):
        if name.isdigit() and (fields := stat_fields(name)):
            children.setdefault(int(fields[PARENT]), []).append(int(name))
    return lambda pid: children.pop(pid, [])
