"""Measuring a job's tree through psutil, where there is no /proc and no subreaper."""

import resource
import sys

import psutil

assert sys.platform != "win32"


def live_descendants() -> dict[int, bool]:
    """Parents first, each with whether it is stopped."""
    found = {}
    for process in psutil.Process().children(recursive=True):
        try:
            if (status := process.status()) != psutil.STATUS_ZOMBIE:
                found[process.pid] = status == psutil.STATUS_STOPPED
        except psutil.Error:
            pass
    return found


class Meter:
    """As Linux's, but memory is the sum of resident sizes."""

    cpu = _reaped_cpu = 0.0
    memory = peak = highest_exit = _resident = 0
    is_idle = traps_term = is_over_limit = was_oom_killed = False

    def __init__(self, limit: float | None) -> None:
        self._seen: dict[psutil.Process, float] = {}

    def add_exit(self, usage: resource.struct_rusage) -> None:
        self._reaped_cpu += usage.ru_utime + usage.ru_stime
        self.highest_exit = max(self.highest_exit, usage.ru_maxrss)

    def is_still_idle(self) -> bool:
        return False

    def scan_cpu(self, first: int | None) -> None:
        self._resident = 0
        # One whose parent has ended is no longer among our descendants.
        for process in {*psutil.Process().children(recursive=True), *self._seen}:
            try:
                if process.is_running():
                    self._seen[process] = sum(process.cpu_times()[:2])
                    self._resident += process.memory_info().rss
            except psutil.Error:
                pass
        self.cpu = max(self._reaped_cpu, sum(self._seen.values()))

    def scan_memory(self, *, exact: bool = False) -> None:
        self.memory, self.peak = self._resident, max(self.peak, self._resident)

    def finish(self, floor: int) -> None:
        self.cpu, self.peak = max(self.cpu, self._reaped_cpu), max(self.peak, self.highest_exit)
