"""Enforcing CPU and memory limits on whole trees, with one scan for all jobs that are due."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable

import trio

from ...job import Limits, Verdict
from ..host import schedulable_cores
from ..interface import Usage

if sys.platform == "linux":
    from .linux import scan
else:
    from .darwin import scan

# A job that ends sooner is never scanned: the peak at its exit judges it.
_FIRST_SCAN = 0.05
_SHORTEST_PAUSE = 0.01
_LONGEST_PAUSE = 1.0
# How fast one core can touch new pages, which bounds how soon a memory limit can be reached.
_BYTES_PER_CORE_SECOND = 2 << 30
# Scanning takes at most a fifth of a core.
_REST_PER_SCAN_SECOND = 4

UNMEASURED = Usage()


class Watch:
    """One job in the watchdog's care."""

    __slots__ = ("began", "due", "keeper", "limits", "past_cpu", "stop", "usage")

    def __init__(
        self, keeper: int, past_cpu: float, limits: Limits, stop: Callable[[Verdict], None]
    ) -> None:
        self.keeper = keeper
        self.past_cpu = past_cpu
        self.limits = limits
        self.stop = stop
        self.usage = UNMEASURED
        self.began = trio.current_time()
        self.due = self.began + _FIRST_SCAN


class Watchdog:
    def __init__(self) -> None:
        self._watches: set[Watch] = set()
        self._cores = schedulable_cores()
        self._pause = trio.CancelScope()
        self._rested = -math.inf

    def add(self, watch: Watch) -> None:
        self._watches.add(watch)
        if watch.due < self._pause.deadline:
            self._pause.deadline = max(watch.due, self._rested)

    def remove(self, watch: Watch) -> None:
        self._watches.discard(watch)

    def measure(self, watch: Watch) -> Usage:
        if watch in self._watches:
            self._record(watch, *scan({watch.keeper: watch.past_cpu})[0])
        return watch.usage

    async def run(self) -> None:
        while True:
            nearest = min((watch.due for watch in self._watches), default=math.inf)
            self._pause = trio.CancelScope(deadline=max(nearest, self._rested))
            with self._pause:
                await trio.sleep_forever()
            soon = trio.current_time() + _SHORTEST_PAUSE / 2
            if due := [watch for watch in self._watches if watch.due <= soon]:
                # Reading shared memory walks page tables, at milliseconds per gigabyte.
                samples, cost = await trio.to_thread.run_sync(self._timed_scan, due)
                self._rested = trio.current_time() + cost * _REST_PER_SCAN_SECOND
                for watch, sample in zip(due, samples, strict=True):
                    if watch in self._watches:
                        self._record(watch, *sample)

    def _timed_scan(self, watches: list[Watch]) -> tuple[list[tuple[float, int, int]], float]:
        began = time.thread_time()
        samples = scan({watch.keeper: watch.past_cpu for watch in watches})
        return samples, time.thread_time() - began

    def _record(self, watch: Watch, cpu: float, memory: int, peak: int) -> None:
        limits, now = watch.limits, trio.current_time()
        cpu = max(watch.usage.cpu_seconds, round(cpu, 6))
        watch.usage = Usage(cpu, memory, max(peak, watch.usage.peak_memory_bytes))
        # With no limit near, scans thin out as the job ages, and serve only its peak memory.
        pause = min(now - watch.began, _LONGEST_PAUSE)
        if limits.memory is not None:
            if memory > limits.memory:
                watch.stop(Verdict.MEMORY_LIMIT)
            pause = min(pause, (limits.memory - memory) / _BYTES_PER_CORE_SECOND / self._cores)
        if limits.cpu is not None:
            if cpu >= limits.cpu:
                watch.stop(Verdict.CPU_LIMIT)
            pause = min(pause, (limits.cpu - cpu) / self._cores)
        watch.due = now + max(pause, _SHORTEST_PAUSE)
