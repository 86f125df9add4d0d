"""Measuring process trees from /proc, several times faster than through psutil."""

import os
import sys
from collections.abc import Callable

from .keeper import family
from .keeper.family import read_proc, stat_fields

assert sys.platform == "linux"

_TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
_PAGE = os.sysconf("SC_PAGE_SIZE")
# Positions in `stat_fields`.
_PARENT, _THREADS, _RESIDENT = 1, 17, 21
_ALL_TIMES, _REAPED_TIMES = slice(11, 15), slice(13, 15)

Children = Callable[[int], list[int]]


def _threads(pid: int) -> list[str]:
    try:
        return os.listdir(f"/proc/{pid}/task")
    except OSError:
        return []


def _listed_children(pid: int) -> list[int]:
    return [
        int(child)
        for thread in _threads(pid)
        for child in read_proc(f"{pid}/task/{thread}/children").split()
    ]


def _scanned_children() -> Children:
    """For kernels built without /proc/PID/task/TID/children."""
    children: dict[int, list[int]] = {}
    for name in os.listdir("/proc"):
        if name.isdigit() and (fields := stat_fields(name)):
            children.setdefault(int(fields[_PARENT]), []).append(int(name))
    return lambda pid: children.get(pid, [])


def _proportional_size(task: str, resident: int) -> int:
    """The process's share of its pages, or all of them if it will not say."""
    words = read_proc(f"{task}/smaps_rollup").partition(b"\nPss:")[2].split(maxsplit=1)
    if words:
        return int(words[0]) * 1024
    fields = stat_fields(task)
    return min(resident, int(fields[_RESIDENT]) * _PAGE) if fields else 0


def _resident(pid: int, fields: list[bytes]) -> tuple[str, int]:
    """Where under /proc to read a process's memory, and its resident bytes."""
    if fields[_RESIDENT] == b"0" and int(fields[_THREADS]) > 1:
        # The main thread has exited, and only the others still show the memory.
        for thread in _threads(pid):
            task = f"{pid}/task/{thread}"
            if (found := stat_fields(task)) and found[_RESIDENT] != b"0":
                return task, int(found[_RESIDENT]) * _PAGE
    return str(pid), int(fields[_RESIDENT]) * _PAGE


def _share_memory(child: int, parent: int) -> bool:
    """Whether two processes show the same seven memory counters, as after fork they do not."""
    return read_proc(f"{child}/statm") == read_proc(f"{parent}/statm")


def _measure(keeper: int, children: Children) -> tuple[float, int]:
    ticks = sum(map(int, stat_fields(keeper)[_REAPED_TIMES]))
    sizes: dict[str, int] = {}
    # Parents first: a child reaped meanwhile is then missed once, never counted twice.
    pending = [(pid, 0) for pid in children(keeper)]
    seen = set()
    while pending:
        pid, parent_size = pending.pop()
        if pid in seen or not (fields := stat_fields(pid)):
            continue
        seen.add(pid)
        ticks += sum(map(int, fields[_ALL_TIMES]))
        task, size = _resident(pid, fields)
        # Between vfork and exec, a child shows its parent's memory as its own.
        if not (size == parent_size and _share_memory(pid, int(fields[_PARENT]))):
            sizes[task] = size
        pending += [(child, size) for child in children(pid)]
    memory = max(sizes.values(), default=0)
    if len(sizes) > 1:
        # Shares shift while we read them, as processes fork and exit. The lower of two
        # readings does not kill a job for that.
        readings = (sum(_proportional_size(*item) for item in sizes.items()) for _ in range(2))
        memory = max(memory, min(readings))
    return ticks / _TICKS_PER_SECOND, memory


def scan(keepers: list[int]) -> list[tuple[float, int]]:
    """For each keeper: the CPU seconds of all its jobs so far, and its tree's memory now."""
    children = _listed_children if family.HAS_CHILDREN_FILES else _scanned_children()
    return [_measure(keeper, children) for keeper in keepers]
