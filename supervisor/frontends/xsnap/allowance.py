"""The elapsed and CPU time that one delivery may use."""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable

from ...job import Limits

# Reading a worker's CPU time costs more than a short delivery, so it is first read after this
# much running time, and counted from there. It is also the tick of the kernel's count.
_UNMEASURED_SECONDS = 0.01


class Allowance:
    def __init__(self, limits: Limits, read_cpu: Callable[[], Awaitable[float]]) -> None:
        self.spent = 0.0
        """Seconds that the delivery has run, without its waits for a slot or for an answer."""
        self._wall = limits.wall or math.inf
        self._cpu = limits.cpu or math.inf
        self._read_cpu = read_cpu
        self._cpu_at_start: float | None = None
        self._cpu_due = _UNMEASURED_SECONDS if limits.cpu else math.inf

    def until_check(self) -> float:
        """How much longer the delivery may run before `overrun` must be asked."""
        return min(self._wall, self._cpu_due) - self.spent

    async def overrun(self) -> str | None:
        """Says which limit has been passed, if one has."""
        if self.spent >= self._wall:
            return f"a delivery ran for more than its wall limit of {self._wall:g}s"
        if self.spent >= self._cpu_due:
            now = await self._read_cpu()
            if self._cpu_at_start is None:
                self._cpu_at_start = now
            left = self._cpu - (now - self._cpu_at_start)
            if left <= 0:
                return f"a delivery used more than its cpu limit of {self._cpu:g}s"
            # The worker has one thread, so it cannot use up the rest any sooner.
            self._cpu_due = self.spent + max(left, _UNMEASURED_SECONDS)
        return None
