"""Deciding when tiny jobs should use fewer slots than they may.

Jobs of a millisecond keep every core busy with one slot for each. More slots only push each
other's keepers out of the processor's caches, and the whole takes half as long again.
"""

_WINDOW_SECONDS = 0.1
_TINY_CPU_SECONDS = 0.004
# The jobs' share of all cores that shows the host to be busy with them. Their keepers take most
# of the rest, and more while there are too many.
_SHARE_TO_BEGIN, _SHARE_TO_GO_ON = 0.25, 0.45
_MOST_WINDOWS_OFF = 64


class Pacing:
    def __init__(self, cores: int) -> None:
        self.is_on = False
        self.most = cores
        self.slots: set[int] = set()
        """Those taken since it came on. Jobs from before that may be of any length."""
        self._least_share = _SHARE_TO_BEGIN
        self._began = self._last = self._cpu = 0.0
        self._jobs = 0
        self._windows_off = self._penalty = 0

    def is_full(self) -> bool:
        return len(self.slots) >= self.most

    def is_to_rest(self, slot: int | None) -> bool:
        return self.is_on and slot not in self.slots

    def job_ended(self, cpu_seconds: float, now: float) -> None:
        if now > self._last + _WINDOW_SECONDS and not self.is_on:
            self._began, self._cpu, self._jobs = now, 0.0, 0
        self._last = now
        self._cpu += cpu_seconds
        self._jobs += 1
        if now < self._began + _WINDOW_SECONDS:
            return
        share = self._cpu / (now - self._began) / self.most
        suits = share >= self._least_share and self._cpu < _TINY_CPU_SECONDS * self._jobs
        self._began, self._cpu, self._jobs = now, 0.0, 0
        if not suits:
            self.stop()
        elif self.is_on:
            # Not from the first window on, in which the other slots still come to their end.
            self._least_share = _SHARE_TO_GO_ON
            self._penalty //= 2
        elif self._windows_off:
            self._windows_off -= 1
        else:
            self.is_on = True

    def stop(self) -> None:
        """Each time that it has not lasted, the next try comes later."""
        if self.is_on:
            self.is_on, self._least_share = False, _SHARE_TO_BEGIN
            self.slots.clear()
            self._windows_off = self._penalty
            self._penalty = min(2 * self._penalty + 1, _MOST_WINDOWS_OFF)
