"""Holding a job to its limits: when to look at it, when to warn it, and when it is over.

Every time here is the job's age, which stands still while we hold the job stopped.
"""

import signal
import sys
import time

assert sys.platform != "win32"

from .family import CHILD_PAUSED, SHUTDOWN_SIGNALS
from .messages import SHUT_DOWN, SMALL_LIMIT, Terms
from .oom import OomKills
from .processes import Processes

FOREVER = float("inf")
# A job that ends sooner, and could reach no limit sooner, is never scanned.
_FIRST_SCAN = 0.05
_SHORTEST_PAUSE = 0.005
# With no limit near, scans serve the job's peak, and the CPU time that the kernel discards.
_BUSY_PAUSE, _IDLE_PAUSE = 0.1, 0.2
_LONGEST_WITHOUT_SCAN = 2.0
# How fast one core can touch new pages, which bounds how soon a memory limit can be reached.
_BYTES_PER_CORE_SECOND, _IN_HUGE_PAGES = 2 << 30, 8 << 30
# Scans take at most a fifth of a core near a limit or while the peak climbs, and otherwise a
# twentieth. A scan that raises the peak costs most, and a long rest after it would miss the top.
_REST_NEAR_LIMIT, _REST_OTHERWISE = 4, 19
_CLIMBING = 1.1
# A job is not left to run for longer under a limit that cannot be checked.
_LONGEST_UNMEASURED = 0.25
# A keeper that wakes this much later than it meant to may have been stopped.
_OVERSLEPT = 0.02
# How long to listen for a shutdown after a job's end: a share of its time, and at most.
_LISTENING_SHARE, _LONGEST_LISTENING = 0.02, 0.1
# Wait statuses: of a process that such a signal killed, and of a shell that reports it.
_SIGNALLED = {status for each in SHUTDOWN_SIGNALS for status in (each, (128 + each) << 8)}
_OOM_KILLED = (
    "the kernel's OOM killer ended it, since the machine or its container ran out of memory;"
    " lower -j, or give the jobs --memory"
)


class Watch:
    verdict: str | None = None
    """Why we stopped the job."""
    detail = ""
    wall: float | None = None
    """When its first process ended."""

    _end = FOREVER  # of its grace, or of its leftovers' time
    _scanned = _held_since = _checked = 0.0
    _wakes_at = _FIRST_SCAN
    _unmeasured_since: float | None = None
    _holds: tuple[str, ...] = ()

    def __init__(self, processes: Processes, terms: Terms, began: float, cores: int) -> None:
        self.processes = processes
        self._limits = limits = terms.limits
        self._began = began
        self._cores = cores
        self._cpu_limit: float = limits["cpu"] or FOREVER
        self._memory_limit: float = limits["memory"] or FOREVER
        self._wall_limit: float = limits["wall"] or FOREVER
        self._cpu_due = max(self._cpu_limit / cores, _SHORTEST_PAUSE)
        self._memory_due = _FIRST_SCAN
        if limits["memory"]:
            self._memory_due = max(min(self._until_full(), _FIRST_SCAN), 2 * _SHORTEST_PAUSE)

    def age(self) -> float:
        return (self._held_since if self._holds else time.monotonic()) - self._began

    def is_scan_due(self) -> bool:
        return self.age() >= min(self._cpu_due, self._memory_due)

    def check(self) -> float | None:
        """The seconds until the next check, or None when what is left must be killed."""
        age, processes = self.age(), self.processes
        if age > self._wakes_at + _OVERSLEPT and self._was_stopped_with_job():
            self._began += age - self._checked
            age = self._checked
        self._checked = age
        if processes.status is not None:
            if self.wall is None:
                self.wall = age
                if self.verdict is None:
                    self._end = min(age + self._limits["linger"], self._wall_limit)
            if processes.are_gone():
                return None
        elif age >= self._wall_limit:
            self.stop("wall-limit", at_once=False)
        if self.verdict is None and self._is_shutting_down():
            self.stop("lost", at_once=False)
        if age >= self._end:
            return None
        wall = FOREVER if self.verdict else self._wall_limit
        due = min(self._cpu_due, self._memory_due, self._end, wall)
        self._wakes_at = FOREVER if self._holds else max(due, age)
        return self._wakes_at - age

    def _was_stopped_with_job(self) -> bool:
        """As when we run inside another jobsup's job, and someone presses Ctrl-Z there.

        Neither sign is enough alone: a busy host makes us late, and a job can stop itself.
        """
        events = self.processes.events
        events.wait(0)
        self.processes.reap()
        if stopped := events.seen.issuperset((signal.SIGCONT, CHILD_PAUSED)):
            events.seen -= {signal.SIGCONT, CHILD_PAUSED}
        return stopped

    def _is_shutting_down(self) -> bool:
        return not self.processes.events.seen.isdisjoint(SHUTDOWN_SIGNALS)

    def _listen_for_shutdown(self) -> None:
        """Whoever signals every process does so one by one, and may have reached the job first.

        Then the job's end, even with 0, is not its own, and our signal is on its way. To wait for
        that takes up the slot, so only a job that looks signalled is given much time.
        """
        meter, age = self.processes.meter, self.age()
        waited_under_trap = meter.traps_term and meter.cpu < age / 4
        suspect = waited_under_trap or self.processes.status in _SIGNALLED
        seconds = _LONGEST_LISTENING if suspect else age * _LISTENING_SHARE
        if age > _FIRST_SCAN or suspect:
            end = time.monotonic() + min(seconds, _LONGEST_LISTENING)
            while not self._is_shutting_down() and (left := end - time.monotonic()) > 0:
                self.processes.events.wait(left)

    def stop(self, verdict: str, *, at_once: bool) -> None:
        if self.verdict is None:
            self.processes.reap()
            # A job that has just ended by itself keeps its own verdict.
            if self.processes.status is not None and (
                self.processes.are_gone() or not self._limits["linger"] or verdict == "wall-limit"
            ):
                return
            self.verdict = verdict
            self._end = self.age() + self._limits["grace"]
            self._cpu_limit = self._cpu_due = FOREVER
            if self.wall is not None:
                self.wall = self.age()
            if self._limits["grace"] and not at_once:
                self.processes.warn(signal.Signals["SIG" + self._limits["stop_signal"]])
                if self._holds:
                    self.processes.stop()
        if at_once:
            self._end = 0

    def give_up(self, why: str) -> None:
        """For trouble of ours that spoils the job, even if that has just ended."""
        self.verdict, self.detail, self._end = self.verdict or "lost", why, 0

    def hold(self, reason: str, held: bool) -> None:
        """Keep the job stopped for as long as there is any reason to."""
        before = self._holds
        self._holds = tuple(each for each in before if each != reason) + (reason,) * held
        if self._holds and not before:
            self.processes.stop()
            self._held_since = time.monotonic()
        elif before and not self._holds:
            self._began += time.monotonic() - self._held_since
            self.processes.go_on()

    def allow_cpu(self, seconds: float | None) -> None:
        if self.verdict is None:
            self._cpu_limit = FOREVER
            if seconds is not None:
                self.scan(cpu_only=True)
                self._cpu_limit = self.processes.meter.cpu + seconds
            self._cpu_due = self.age() + (seconds or FOREVER) / self._cores

    def scan(self, *, exact: bool = False, cpu_only: bool = False) -> None:
        meter, age, spent = self.processes.meter, self.age(), time.thread_time()
        with_memory = exact or (age >= self._memory_due and not cpu_only)
        limit, earlier_peak = min(self._cpu_limit, self._memory_limit), meter.peak
        try:
            if exact or age > self._scanned + _LONGEST_WITHOUT_SCAN or not meter.is_still_idle():
                meter.scan_cpu(self.processes.first if self.processes.status is None else None)
                if with_memory:
                    limit = self._memory_limit
                    meter.scan_memory(exact=exact)
                    self._scanned, self._unmeasured_since = age, None
                else:
                    meter.is_idle = False  # The next scan of memory must not be left out.
        except (OSError, MemoryError) as error:
            meter.is_idle = False
            if limit < FOREVER:
                self._cannot_measure(error)
                if self._unmeasured_since is None:
                    self._unmeasured_since = age
                elif age > self._unmeasured_since + _LONGEST_UNMEASURED:
                    self.stop("lost", at_once=True)
        spent = time.thread_time() - spent
        if meter.peak > self._memory_limit or meter.is_over_limit:
            self.stop("memory-limit", at_once=True)
        elif meter.cpu >= self._cpu_limit:
            self.stop("cpu-limit", at_once=False)
        age, rest = self.age(), max(_SHORTEST_PAUSE, spent * _REST_NEAR_LIMIT)
        until_spent = (self._cpu_limit - meter.cpu) / self._cores
        self._cpu_due = age + max(until_spent, _SHORTEST_PAUSE if with_memory else rest)
        if with_memory:
            long_rest = 0 if meter.peak > _CLIMBING * earlier_peak else spent * _REST_OTHERWISE
            usual = max(_IDLE_PAUSE if meter.is_idle else _BUSY_PAUSE, long_rest)
            self._memory_due = age + max(min(usual, self._until_full()), rest, 2 * _SHORTEST_PAUSE)

    def finish(self, floor: int, oom_kills: OomKills | None) -> None:
        """Once the tree is dead. `oom_kills` is for a meter that is not told of them."""
        meter = self.processes.meter
        try:
            meter.finish(floor)
        except (OSError, MemoryError) as error:
            self._cannot_measure(error)
            self.verdict = self.verdict or "lost"
        if self.verdict is None:
            self._listen_for_shutdown()
        if self.verdict in (None, "lost") and self._is_shutting_down():
            self.verdict, self.detail = "lost", SHUT_DOWN
        elif self.verdict is None:
            if meter.is_over_limit:
                self.verdict = "memory-limit"
            elif self._unmeasured_since is not None and self._memory_limit < FOREVER:
                self.verdict = "lost"  # It may have been over its limit, unseen.
            elif meter.was_oom_killed or (
                oom_kills
                and oom_kills.explain(self.processes.status)
                and meter.peak <= self._memory_limit
            ):
                self.verdict, self.detail = "lost", _OOM_KILLED
        if self.verdict != "lost":
            self.detail = ""

    def _until_full(self) -> float:
        room = self._memory_limit - self.processes.meter.memory
        rate = _IN_HUGE_PAGES if self._memory_limit > SMALL_LIMIT else _BYTES_PER_CORE_SECOND
        return room / rate / self._cores

    def _cannot_measure(self, error: Exception) -> None:
        self.detail = f"it could not be measured: {getattr(error, 'strerror', 'out of memory')}"
