"""Measuring process trees from /proc, several times faster than through psutil."""

import os
import sys
import time
from collections.abc import Callable

from .keeper.procfs import (
    OWN_TIMES,
    PARENT,
    REAPED_TIMES,
    RESIDENT,
    THREADS,
    child_finder,
    read_proc,
    stat_fields,
    threads,
)

assert sys.platform == "linux"

_TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
_PAGE = os.sysconf("SC_PAGE_SIZE")


def _proportional_size(task: str, resident: int) -> int:
    """The process's share of its pages, or all of them if it will not say."""
    words = read_proc(f"{task}/smaps_rollup").partition(b"\nPss:")[2].split(maxsplit=1)
    if words:
        return int(words[0]) * 1024
    fields = stat_fields(task)
    return min(resident, int(fields[RESIDENT]) * _PAGE) if fields else 0


def _resident(pid: int, fields: list[bytes]) -> tuple[str, int]:
    """Where under /proc to read a process's memory, and its resident bytes."""
    if fields[RESIDENT] == b"0" and int(fields[THREADS]) > 1:
        # The main thread has exited, and only the others still show the memory.
        for thread in threads(pid):
            task = f"{pid}/task/{thread}"
            if (found := stat_fields(task)) and found[RESIDENT] != b"0":
                return task, int(found[RESIDENT]) * _PAGE
    return str(pid), int(fields[RESIDENT]) * _PAGE


def _share_memory(child: int, parent: int) -> bool:
    """Whether two processes show the same seven memory counters, as after fork they do not."""
    return read_proc(f"{child}/statm") == read_proc(f"{parent}/statm")


def _high_water(task: str) -> int:
    """The most that the process has had resident, which a scan may never have seen."""
    words = read_proc(f"{task}/status").partition(b"\nVmHWM:")[2].split(maxsplit=1)
    return int(words[0]) * 1024 if words else 0


def _seconds(ticks: list[bytes]) -> float:
    return sum(map(int, ticks)) / _TICKS_PER_SECOND


def _own_cpu(pid: int, fields: list[bytes]) -> float:
    try:
        # The clock that clock_getcpuclockid(3) names. /proc counts only whole hundredths.
        return time.clock_gettime(~pid << 3 | 2)
    except OSError:
        return _seconds(fields[OWN_TIMES])


def _measure(
    keeper: int, past_cpu: float, children: Callable[[int], list[int]]
) -> tuple[float, int, int]:
    cpu = max(_seconds(stat_fields(keeper)[REAPED_TIMES]) - past_cpu, 0)
    sizes: dict[str, int] = {}
    # Parents first: a child reaped meanwhile is then missed once, never counted twice.
    pending = [(pid, 0) for pid in children(keeper)]
    seen = set()
    while pending:
        pid, parent_size = pending.pop()
        if pid in seen or not (fields := stat_fields(pid)):
            continue
        seen.add(pid)
        cpu += _own_cpu(pid, fields) + _seconds(fields[REAPED_TIMES])
        task, size = _resident(pid, fields)
        # Between vfork and exec, a child shows its parent's memory as its own.
        if not (size == parent_size and _share_memory(pid, int(fields[PARENT]))):
            sizes[task] = size
        pending += [(child, size) for child in children(pid)]
    memory = max(sizes.values(), default=0)
    if len(sizes) > 1:
        # Shares shift while we read them, as processes fork and exit. The lower of two
        # readings does not kill a job for that.
        readings = (sum(_proportional_size(*item) for item in sizes.items()) for _ in range(2))
        memory = max(memory, min(readings))
    return cpu, memory, max([memory, *map(_high_water, sizes)])


def scan(keepers: dict[int, float]) -> list[tuple[float, int, int]]:
    """For each keeper, given its earlier jobs' CPU seconds: its job's CPU, memory and peak."""
    children = child_finder()
    return [_measure(keeper, past_cpu, children) for keeper, past_cpu in keepers.items()]
