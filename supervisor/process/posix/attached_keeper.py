"""The keeper of a job that has the caller's descriptors. `attached.py` has the whole picture.

A Watch holds the job to its CPU and memory limits, and gives its leftovers their time. Signals
follow coreutils' `timeout`: one at the limit, and KILL only after `kill_after`.
"""

import ctypes
import errno
import os
import select
import signal
import sys
import time

assert sys.platform != "win32"

from .keeper import family
from .keeper.messages import Message, Terms
from .keeper.processes import Meter, Processes
from .keeper.watch import FOREVER, Watch

FROM_TERMINAL = 0x80
"""Added to the number of a signal that the terminal has sent to its whole foreground group."""
_LINGER = 2.0  # as in Limits, which takes longer to import than a short job to run
_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15


class Order(Message):
    """What `jobsup timeout` is asked to do. A time or a size of 0 is no limit."""

    argv: list[str]
    wall: float
    cpu: float = 0
    memory: int = 0
    kill_after: float = 0
    signal: int = 15
    foreground: bool = False
    preserve_status: bool = False
    verbose: bool = False


def say(message: str) -> None:
    try:
        if sys.stderr is not None:
            os.write(2, os.fsencode(f"jobsup timeout: {message}\n"))
    except OSError:
        pass


def _group_of(pid: int) -> int | None:
    try:
        return os.getpgid(pid)
    except OSError:
        return None


def _become_job(order: Order, gate: tuple[int, int]) -> None:
    """Unlike a job of `keeper/spawn.py`, it keeps the caller's descriptors and ignored signals."""
    libc = ctypes.CDLL(None, use_errno=True)
    if sys.platform == "linux":
        libc.prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    os.close(gate[1])
    os.read(gate[0], 1)
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        # Only a terminal needs it in the caller's group, where its `kill 0` hits the caller too.
        if not order.foreground:
            os.setpgid(0, 0)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these.
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
    argv = (ctypes.c_char_p * (len(order.argv) + 1))(*map(os.fsencode, order.argv))
    libc.execvp(argv[0], argv)
    say(f"failed to run command {order.argv[0]!r}: {os.strerror(ctypes.get_errno())}")
    os._exit(127 if ctypes.get_errno() == errno.ENOENT else 126)


def _start(order: Order, gate: tuple[int, int]) -> Processes:
    family.adopt_orphans()
    meter = Meter(order.memory or None)
    executed, held_until_exec = os.pipe()
    if not (pid := os.fork()):
        try:
            _become_job(order, gate)
        finally:
            os._exit(125)
    # From here on, what is meant for the front, its group or all that are named jobsup, misses us.
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    os.setsid()
    if sys.platform == "linux":
        family.libc.prctl(_PR_SET_NAME, b"keeper")
    processes = Processes(pid, meter, family.ChildEvents())
    os.close(gate[1])
    os.close(held_until_exec)
    os.read(executed, 1)  # Or a scan could take our memory for the job's.
    return processes


class _TimeoutWatch(Watch):
    reached: str | None = None
    """The limit for which the job has been sent its signal."""
    _owes_others_a_signal = False

    def __init__(self, order: Order, gate: tuple[int, int]) -> None:
        self._order, self._callers_group = order, os.getpgrp()
        self._alarm = order.wall or FOREVER
        self._next_signal, self._kill_after = order.signal, order.kill_after
        self._terms = {"cpu": order.cpu, "memory": order.memory, "wall": 0, "grace": 0}
        self._terms["linger"] = _LINGER
        terms = Terms(limits=self._terms, rlimits=[], merge_stderr=False)
        super().__init__(_start(order, gate), terms, time.monotonic(), os.cpu_count() or 1)

    def follow(self, signals: int) -> bool:
        """Return when what is left must be killed. False if that is since the front has died."""
        events, poll = self.processes.events, select.poll()
        for fd in (signals, events.fd):
            poll.register(fd, select.POLLIN)
        while (pause := self.check()) is not None:
            for fd, _ in poll.poll(1000 * max(0, min(pause, self._alarm - self.age()))):
                if fd == events.fd:
                    events.clear()
                elif not (received := os.read(signals, 1)):
                    return False
                elif received[0] == signal.SIGALRM:
                    self._alarm = 0
                else:
                    self._send(received[0] & ~FROM_TERMINAL, typed=received[0] > FROM_TERMINAL)
            self.processes.reap()
            if self._owes_others_a_signal and self.processes.status is not None:
                self._owes_others_a_signal = False
                self.processes.warn(self._order.signal, lambda pid: not self._is_near(pid))
            if self.age() >= self._alarm:
                if self.processes.status is not None:
                    self.check()  # It notes when the first process ended.
                    break
                self._alarm = FOREVER
                self._reach("wall-limit")
            if not self.processes.are_gone() and self.is_scan_due():
                self.scan()
        return True

    def stop(self, verdict: str, *, at_once: bool) -> None:
        if at_once:
            super().stop(verdict, at_once=True)
        else:
            self.allow_cpu(None)
            if not self.reached:
                self._reach(verdict)

    def _reach(self, limit: str) -> None:
        self.reached = self.reached or limit
        self._owes_others_a_signal = True
        self._terms["linger"] = self._order.kill_after or _LINGER
        self._send(self._next_signal)

    def _send(self, number: int, *, typed: bool = False) -> None:
        order, first = self._order, self.processes.first
        if self._kill_after:
            self._alarm = self.age() + self._kill_after
            self._next_signal, self._kill_after = signal.SIGKILL, 0
        if order.verbose:
            name = next((each.name[3:] for each in signal.Signals if each == number), number)
            say(f"sending signal {name} to command {order.argv[0]!r}")
        if not typed:
            self.processes.warn(number, self._is_near)
        elif _group_of(first) != self._callers_group:  # Or it has had this Ctrl-C already.
            self.processes.warn(number, lambda pid: pid == first)

    def _is_near(self, pid: int) -> bool:
        """Whether coreutils would signal it. The job may want to end the others in its own way."""
        first = self.processes.first
        in_group = _group_of(pid) in (first, self._callers_group)
        return abs(pid) == first or (in_group and not self._order.foreground)


def _limit_reached(order: Order, watch: _TimeoutWatch) -> str | None:
    """Or `lost`, if that cannot be known."""
    wall = watch.wall or 0
    if not (order.cpu or order.memory) and (watch.reached or wall < (order.wall or FOREVER)):
        return watch.reached  # Nothing is in doubt, and the rule takes long to import.
    from ...job import Limits, Verdict
    from ..verdict import decide_result
    from .keeper.keeper import own_peak

    watch.finish(floor := own_peak(), None)
    stopped_for, meter = watch.reached or watch.verdict, watch.processes.meter
    verdict = decide_result(
        Limits(cpu=order.cpu or None, wall=order.wall or None, memory=order.memory or None),
        stopped_for=Verdict(stopped_for) if stopped_for else None,
        exit_code=0,  # Its own ending goes to the caller as it is.
        signal=None,
        cpu_seconds=meter.cpu,
        wall_seconds=wall,
        peak_memory_bytes=meter.peak,
        memory_floor=floor,
    ).verdict
    return None if verdict is Verdict.OK else verdict


def keep(order: Order, signals: int, gate: tuple[int, int]) -> int:
    """Run the job. Once its tree is dead, return the exit status, or minus a signal to die of."""
    watch = _TimeoutWatch(order, gate)
    processes = watch.processes
    try:
        if watch.follow(signals) and order.verbose and (count := processes.count()):
            say(f"killing {count} remaining process{'es' * (count > 1)}")
    finally:
        if sys.platform != "linux":
            processes.warn(signal.SIGKILL)  # Without a subreaper, `kill` finds only a group.
        processes.kill()
    limit = _limit_reached(order, watch)
    if limit == "lost" or processes.status is None:
        raise OSError(f"the job is lost: {watch.detail or 'it could not be killed'}")
    code = os.waitstatus_to_exitcode(processes.status)
    if os.WCOREDUMP(processes.status):
        say("the monitored command dumped core")
    if limit is None:
        return code
    if order.verbose:
        say(f"{order.argv[0]!r} reached its {limit.replace('-', ' ')}")
    if order.preserve_status or (limit == "wall-limit" and code == -signal.SIGKILL):
        return 128 - code if code < 0 else code
    return 124
