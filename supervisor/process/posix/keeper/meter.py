"""Measuring a job's tree on Linux, from scans of /proc and the kernel's account of each exit.

A *scan* reads every live process of the tree. Between two scans a process can start, grow and end,
so the kernel's own account fills the gaps where it can. `cpu` and `peak` only ever rise, and rest
on nothing but this job's processes, unless those hide their mappings (see `_shares`).

CPU time is the largest of three sums, none of which can count a second twice: the live processes
with the children that they have reaped, the most that any scan saw of each process, and what the
keeper has reaped. The second is for a parent that ignores SIGCHLD, whose children's time the kernel
throws away.

Memory is what `memory.py` counts at a scan. For a spike between two scans there is only a process's
*high-water mark*, which also includes the pages of mapped files. Page faults tell the two apart:
the job's own pages come one to a fault, and those of a file sixteen or more. A mark that faults do
not account for never puts a job over its limit. Huge pages look like a file's, and a job can fill a
small limit with them between two scans. So under such a limit it gets none.
"""

import ctypes
import errno
import os
import resource
import signal
import sys
import time

assert sys.platform == "linux"

from . import procfs
from .family import libc
from .memory import File, Resident, held_files, is_plain, share
from .messages import SMALL_LIMIT

_TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
# The kernel's resident counts are approximate, by a few dozen pages per core.
_MARGIN = 1 << 20
_PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")
_FILE_PAGES_PER_FAULT = 16
_HUGE_BYTES = _PAGE_BYTES**2 // 8
# The share of a high-water mark that faults must account for. The rest is the program's own code.
_ACCOUNTED_FOR = 0.75
_PR_SET_THP_DISABLE, _PR_GET_THP_DISABLE = 41, 42
_INHERITED_BAN = max(libc.prctl(_PR_GET_THP_DISABLE, *map(ctypes.c_ulong, [0] * 4)), 0)
_present_ban = _INHERITED_BAN


def _ban_huge_pages(banned: bool) -> None:
    """For this process, and so for the job that it starts next."""
    global _present_ban
    if (ban := 1 if banned else _INHERITED_BAN) != _present_ban:
        libc.prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (ban & 1, ban & ~1, 0, 0)))
        _present_ban = ban


def _clock(pid: int) -> float | None:
    try:
        # The clock that clock_getcpuclockid(3) names. /proc counts only whole hundredths.
        return time.clock_gettime(~pid << 3 | 2)
    except OSError:
        return None


def _huge_faults() -> int:
    """Of the whole machine, since no process has a count of its own."""
    return procfs.number_after(b"thp_fault_alloc", procfs.read_proc("vmstat"))


def _total(fields: list[bytes]) -> int:
    return sum(map(int, fields))


def live_descendants() -> dict[int, bool]:
    """Parents first, each with whether it is stopped."""
    found = ((pid, procfs.stat_fields(pid)) for pid in procfs.descendants())
    return {pid: fields[0] in b"Tt" for pid, fields in found if not procfs.has_ended(fields)}


class _Process:
    """What scans have seen of one process."""

    __slots__ = ("fields", "high_water", "of_gone_children", "own", "uncounted")

    def __init__(self) -> None:
        self.fields: list[bytes] = []
        self.own = self.of_gone_children = 0.0
        self.high_water = self.uncounted = 0

    def cpu(self) -> float:
        # A parent that ignores SIGCHLD is not credited with its children's time.
        reaped = _total(self.fields[procfs.REAPED_TIMES]) / _TICKS_PER_SECOND
        return self.own + max(reaped, self.of_gone_children)


class Meter:
    """One job's, made before it starts. A scan that cannot read what it needs raises OSError."""

    cpu = 0.0
    memory = peak = 0
    is_idle = False
    """Whether no process ran between the last two scans."""
    traps_term = False
    """Whether the first process has children, and a handler for SIGTERM, as a script's trap is."""
    is_over_limit = was_oom_killed = False
    """Only a cgroup is told."""
    highest_exit = 0
    """The largest resident size that the kernel has given for a process that ended."""

    _reaped_cpu = _of_gone_children = _own_of_all = 0.0
    _reaped_faults = _faults = _reach = _high_water = _uncounted = 0
    _hidden = False

    def __init__(self, limit: float | None) -> None:
        self._limit = limit
        _ban_huge_pages(limit is not None and limit <= SMALL_LIMIT)
        self._huge_at_start = _huge_faults() if limit and limit > SMALL_LIMIT else None
        self._processes: dict[int, _Process] = {}
        self._clocks: dict[int, float | None] = {}

    def add_exit(self, usage: resource.struct_rusage) -> None:
        self._reaped_cpu += usage.ru_utime + usage.ru_stime
        self._reaped_faults += usage.ru_minflt
        self.highest_exit = max(self.highest_exit, usage.ru_maxrss << 10)

    def is_still_idle(self) -> bool:
        """Far cheaper than a scan, which would then find nothing new."""
        return self.is_idle and all(_clock(pid) == was for pid, was in self._clocks.items())

    def scan_cpu(self, first: int | None) -> None:
        """`first` is the job's first process, until that has been reaped."""
        before, now = self._processes, {}
        clocks: dict[int, float | None] = {}
        self.is_idle = self._hidden = False
        # Parents first: a child reaped meanwhile is then missed once, never counted twice.
        for pid in dict.fromkeys([*filter(None, [first]), *procfs.descendants(), *before]):
            fields, clock = procfs.stat_fields(pid), _clock(pid)
            if clock is None:
                continue
            process = before.get(pid) or _Process()
            if not fields:
                self._hidden = True  # /proc is mounted with hidepid, and it is not dumpable.
            elif process.fields and process.fields[procfs.STARTED] != fields[procfs.STARTED]:
                continue  # Another process has its pid. If that is ours, the next scan finds it.
            process.fields = fields or process.fields
            self._own_of_all += max(clock - process.own, 0)
            process.own = clocks[pid] = clock
            now[pid] = process
        for pid in before.keys() - now.keys():
            self._credit_parent(before[pid], now)
        self._processes, self.is_idle, self._clocks = now, clocks == self._clocks, clocks
        if first in now and len(now) > 1 and (fields := now[first].fields):
            self.traps_term = bool(int(fields[procfs.HANDLED_SIGNALS]) >> signal.SIGTERM - 1 & 1)
        ended = max(self._reaped_cpu, self._of_gone_children)
        self.cpu = max(self.cpu, self._own_of_all, ended + sum(p.cpu() for p in now.values()))

    def _credit_parent(self, gone: _Process, living: dict[int, _Process]) -> None:
        # If the parent has ended too, it is not known who reaped it: `_own_of_all` covers that.
        parent = int(gone.fields[procfs.PARENT]) if gone.fields else 0
        if parent == os.getpid():
            self._of_gone_children += gone.cpu()
        elif parent in living and not procfs.has_ended(living[parent].fields):
            living[parent].of_gone_children += gone.cpu()

    def scan_memory(self, *, exact: bool = False) -> None:
        """After `scan_cpu`. Unless `exact`, `memory` may read too high, but not above `peak`."""
        if self._hidden:
            raise OSError(errno.EACCES, "/proc hides one of its processes")
        residents: dict[int, Resident] = {}
        for pid, process in self._processes.items():
            resident = Resident(pid, process.fields)
            parent = residents.get(above := int(process.fields[procfs.PARENT]))
            if above == os.getpid() and not self._high_water:
                # posix_spawn returns a moment before its child lets go of our memory.
                parent = Resident(above, process.fields)
            if not (parent and resident.is_same_as(parent)):
                residents[pid] = resident
        found = list(residents.values())
        held = held_files(found)
        living = self._processes.values()
        reach = self._advance(sum(_total(each.fields[procfs.MINOR_FAULTS]) for each in living))
        total = sum(held.values()) + sum(each.anonymous + each.shared for each in found)
        if not is_plain(found) and (exact or total > self.peak):
            # Shares shift while we read them, as processes fork and exit. The lower of two
            # readings does not kill a job for that.
            total = self._shares(residents, held)
            if total > self.peak:
                total = min(total, self._shares(residents, held))
        self.memory, self.peak = total, max(self.peak, total)
        for pid, resident in residents.items():
            process = self._processes[pid]
            process.uncounted = max(process.uncounted, resident.files + resident.shared)
            self._uncounted = max(self._uncounted, process.uncounted)
            if resident.high_water > process.high_water:
                process.high_water = resident.high_water
                self._high_water = max(self._high_water, resident.high_water)
                self._note_spike(resident.high_water, process.uncounted, reach)

    def _advance(self, live_faults: int) -> int:
        """The most that the tree can have held since the last scan, at one page to a fault."""
        faults, self._faults = self._faults, live_faults + self._reaped_faults
        reach = self.memory + max(self._faults - faults, 0) * _PAGE_BYTES
        self._reach = max(self._reach, reach)
        return reach

    def _note_spike(self, high_water: int, uncounted: int, reach: int) -> None:
        """`uncounted` is the part of the mark that scans have seen to be files or shared."""
        unexplained = high_water - uncounted - reach
        if unexplained <= 0:
            spike = high_water - uncounted
        else:
            # Those are a file's pages, and the faults that brought them in were not the job's own.
            spike = reach - unexplained // (_FILE_PAGES_PER_FAULT - 1)
        if self._limit and reach < _ACCOUNTED_FOR * high_water:
            spike = min(spike, int(self._limit))
        self.peak = max(self.peak, spike)

    def _shares(self, residents: dict[int, Resident], held: dict[File, int]) -> int:
        anonymous = shared = closed = closed_touched = closed_shared = 0
        for pid, resident in residents.items():
            if parts := share(resident, held):
                anonymous, shared = anonymous + parts[0], shared + parts[1]
            elif not procfs.has_ended(fields := procfs.stat_fields(pid)):
                # One that has begun to exit says nothing either, and by now holds nothing.
                now = Resident(pid, fields)
                # It will not say what it shares. What it has not touched itself, it inherited.
                touched = _total(fields[procfs.OWN_FAULTS]) * _PAGE_BYTES
                closed += now.anonymous
                closed_touched += min(now.anonymous, touched)
                closed_shared = max(closed_shared, now.shared)
        if closed and self._huge_at_start is not None:
            # Or such processes could hide from a limit in huge pages, which take one fault each.
            closed_touched += (_huge_faults() - self._huge_at_start) * _HUGE_BYTES
        anonymous += min(closed, closed_touched)
        largest = max(resident.anonymous for resident in residents.values())
        return max(anonymous, largest) + max(shared + sum(held.values()), closed_shared)

    def finish(self, floor: int) -> None:
        """Once the tree is dead. A mark up to `floor` may be the keeper's, from before the exec."""
        self.cpu = max(self.cpu, self._reaped_cpu)
        if self.highest_exit > self._high_water + _MARGIN:
            self._advance(0)
            if self.highest_exit > floor:
                self._note_spike(self.highest_exit, self._uncounted, self._reach)
            else:
                self.peak = max(self.peak, min(self.highest_exit - self._uncounted, self._reach))
