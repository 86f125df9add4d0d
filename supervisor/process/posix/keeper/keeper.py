"""A keeper: a process that runs one job at a time, and answers once the job's whole tree is dead.

The warden forks it, and the supervisor talks to it over a socket, in the frames of `messages.py`.
It is in one of four states:

    idle       It has sent HELLO or an answer, and waits. RUN leads to starting.
    starting   It opens the job's descriptors and starts the first process. If it cannot, it
               answers REFUSED, and is idle again.
    following  It relays output and obeys the supervisor, while a Watch holds the job to its limits.
               That lasts until the tree has ended, or the Watch says that it must.
    ending     It kills and reaps what is left, and answers ENDED. If a job has been sent ahead, and
               is still permitted, it goes straight to starting. Otherwise it is idle.

What always holds:

- Each job gets one answer, REFUSED or ENDED, and ENDED comes after all its output and after the
  death of its last process. The keeper is a subreaper, so no descendant can slip away from it.
- While a job runs, the keeper never waits for the supervisor, which may be stopped or busy. So
  limits act on time, and output that is not taken waits in the Channel.
- However the keeper leaves the following state, it kills the tree. That includes the supervisor's
  death, which arrives as a ConnectionError. If the keeper itself is killed, the warden does so.
- A message can cross the end of the job that it is about. So STOP and MEASURE carry the job's
  number, which both sides count from 1, and one for another job is ignored.
"""

import errno
import fcntl
import marshal
import os
import resource
import select
import signal
import sys
import time

assert sys.platform != "win32"

from . import messages, procfs
from .cgroup import JobCgroup
from .channel import Channel
from .family import SHUTDOWN_SIGNALS, ChildEvents
from .oom import OomKills
from .processes import Meter, Processes
from .sandbox import JobSandbox
from .spawn import Starter, Unable, limits_memory
from .streams import Streams
from .watch import FOREVER, Watch

_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024
# The kernel starts a job's peak at its keeper's, so a keeper that has grown by this retires.
_RETIRING_GROWTH = 8 << 20
# The kernel's resident counts are approximate, by a few dozen pages per core.
_FLOOR_MARGIN = 1 << 20


class CannotStart(Exception):
    """Its argument is the Refusal to send."""


def _cannot(action: str, path: bytes, error: Exception, *, its_own: bool = False) -> CannotStart:
    """With `its_own` the errno is left out, so that it is not taken for trouble of the host's."""
    number = errno.ENOMEM if isinstance(error, MemoryError) else getattr(error, "errno", None)
    reason = (
        f"cannot {action} {os.fsdecode(path[:1000])}: {os.strerror(number) if number else error}"
    )
    return CannotStart(messages.Refusal(reason=reason, errno=None if its_own else number))


def _make_cgroup(base: str, memory: float | None) -> JobCgroup:
    try:
        return JobCgroup(base, memory)
    except OSError as error:
        raise Unable(error.errno, f"cannot make a cgroup in {base}: {error.strerror}") from None


def _move_to(cpus: tuple[int, ...]) -> tuple[int, ...]:
    """Take the affinity that a job is to inherit, if any. Returns the one to go back to."""
    before: tuple[int, ...] = ()
    if sys.platform == "linux" and cpus:
        before = tuple(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cpus)
    return before


def own_peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_UNIT + _FLOOR_MARGIN


class Keeper:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._events = ChildEvents((*SHUTDOWN_SIGNALS, signal.SIGCONT))
        self._poll = select.poll()
        for fd in (channel.fd, self._events.fd, channel.supervisor):
            if fd is not None:
                self._poll.register(fd, select.POLLIN)
        self._floor = 0
        self._retiring_floor = own_peak() + _RETIRING_GROWTH
        self._path: bytes | None = None
        self._encoded_terms = b""
        self._suspended = False
        # Requests sent ahead. Each may start only once a count is taken from `_permits`, which
        # the supervisor can empty at any moment.
        self._ahead: list[bytes] = []
        self._permits = -1
        # The running job.
        self._number = 0
        self._streams = Streams(self._poll, channel)
        self._cgroup: JobCgroup | None = None

    def run(self) -> None:
        """Serve until the supervisor hangs up, which raises ConnectionError."""
        self._channel.send(messages.HELLO, marshal.dumps(os.getpid()))
        while True:
            self._channel.flush()
            kind, body, fds = self._channel.receive()
            if kind == messages.RUN:
                self._ahead.clear()
                # A signal that came while we were idle has not reached this job.
                self._events.wait(0)
                self._events.seen.clear()
                while self._run_job(messages.Request.decode(body), fds):
                    self._channel.flush()
                    body, fds = self._ahead.pop(0), []
            else:
                self._obey(kind, body, fds, None)

    def _obey(self, kind: int, body: bytes, fds: list[int], watch: Watch | None) -> None:
        """With no `watch`, a message about a job has crossed that job's end."""
        if kind == messages.DEFAULTS:
            self._defaults = messages.Defaults.decode(body)
            self._starter = Starter(self._defaults.descriptors)
            self._oom_kills = OomKills(self._defaults.oom_counter)
        elif kind == messages.AHEAD:
            if fds:
                self._permits = fds[0]
                os.set_inheritable(self._permits, False)
            self._ahead += marshal.loads(body)
        elif kind in (messages.SUSPEND, messages.RESUME):
            self._suspended = kind == messages.SUSPEND
            if watch is not None:
                watch.hold("suspended", self._suspended)
        elif watch is not None:
            if kind == messages.STOP:
                if (stop := messages.Stop.decode(body)).job == self._number:
                    watch.stop("cancelled", at_once=stop.at_once)
            elif kind == messages.ALLOW_CPU:
                watch.allow_cpu(marshal.loads(body))
            elif marshal.loads(body) == self._number:
                watch.scan(exact=True)
                meter = watch.processes.meter
                used = messages.Used(cpu=meter.cpu, memory=meter.memory, peak=meter.peak)
                used.asleep, used.system = procfs.are_all_asleep(), procfs.system_seconds()
                self._channel.send(messages.USED, used.encode())

    def _claim_next(self) -> bool:
        try:
            return bool(self._ahead and not self._suspended and os.read(self._permits, 8))
        except OSError:
            return False

    def _run_job(self, request: messages.Request, passed: list[int]) -> bool:
        """True if the next job is one that was sent ahead."""
        self._number += 1
        try:
            try:
                watch = self._start(request, passed)
            except CannotStart as error:
                if self._cgroup:
                    self._cgroup.remove()
                self._channel.send(messages.REFUSED, error.args[0].encode())
                return False
            processes, leftovers = watch.processes, 0
            try:
                if request.confirm:
                    self._channel.send(messages.STARTED, marshal.dumps(None))
                self._follow(watch)
                if not processes.are_gone():
                    leftovers = processes.count() if watch.wall is not None else 0
            finally:
                if self._cgroup:
                    self._cgroup.kill()
                processes.kill()
            return self._report(watch, leftovers)
        finally:
            self._streams.close()

    def _report(self, watch: Watch, leftovers: int) -> bool:
        wall = watch.age() if watch.wall is None else watch.wall
        processes, meter = watch.processes, watch.processes.meter
        self._streams.finish()
        if self._streams.failure:
            watch.give_up(self._streams.failure)
        if meter.highest_exit > self._floor:
            self._floor = own_peak()
        watch.finish(self._floor, None if self._cgroup else self._oom_kills)
        if self._cgroup:
            self._cgroup.remove()
        reusable = self._floor < self._retiring_floor and not processes.has_children
        going_on = reusable and watch.verdict != "lost" and self._claim_next()
        report = messages.Report(
            status=processes.status,
            cpu=meter.cpu,
            wall=wall,
            peak=meter.peak,
            floor=self._floor,
            reusable=reusable,
            next_began=time.monotonic() if going_on else None,
        )
        if watch.verdict or self._streams.room < 0:
            report.stopped_for, report.detail = watch.verdict or "output-limit", watch.detail
        if leftovers:
            report.leftovers = leftovers
        self._channel.send(messages.ENDED, report.encode())
        return going_on

    def _start(self, request: messages.Request, passed: list[int]) -> Watch:
        if request.terms != self._encoded_terms:
            self._encoded_terms, self._terms = request.terms, messages.Terms.decode(request.terms)
        argv, numbers, terms = request.argv, request.fd_numbers, self._terms
        env = self._defaults.env if request.env is None else request.env
        streams = self._streams
        streams.room = int(terms.limits["output"] or sys.maxsize)
        try:
            for fd in passed:
                os.set_inheritable(fd, False)
            if len(passed) < len(numbers) + bool(request.sandbox) + (
                request.keeps_stdin is not None
            ):
                raise OSError(errno.EMFILE, "the kernel dropped some")
            self._enter(request.cwd or self._defaults.cwd)
            sandbox = JobSandbox(passed[-1], request.sandbox) if request.sandbox else None
            fds = dict(zip(numbers, passed, strict=False)) if numbers else {}
            if request.keeps_stdin is not None:
                record = passed.pop(len(numbers))
                passed.remove(fds[0])
                fds[0] = streams.add_feed(fds[0], record, keeps=request.keeps_stdin)
            if request.stdin is not None:
                passed.append(self._open_stdin(request.stdin))
                fds[0] = passed[-1]
            if 1 not in fds:
                fds[1] = streams.add_output(1)
            if 2 not in fds:
                fds[2] = fds[1] if terms.merge_stderr else streams.add_output(2)
            if numbers:
                # Lifted above the numbers they are to get, so that no dup2 overwrites another.
                for number, fd in fds.items():
                    fds[number] = fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, max(fds) + 1)
                    passed.append(fds[number])
            # posix_spawnp searches our PATH, not the one it is given.
            if (path := env.get(b"PATH", b"/bin:/usr/bin")) != self._path:
                os.putenv(b"PATH", path)
                self._path = path
            memory, entrance = terms.limits["memory"], None
            if self._defaults.cgroup:
                self._cgroup = _make_cgroup(self._defaults.cgroup, memory)
                passed.append(entrance := self._cgroup.entrance)
            meter = self._cgroup or Meter(memory)
            if (began := time.monotonic()) >= self._oom_kills.stale_at:
                self._oom_kills.refresh(began)
            ours = request.cpus and _move_to(request.cpus)
            try:
                pid = self._starter.start(
                    argv, env, fds, terms.rlimits, sandbox, entrance, request.is_call
                )
            finally:
                if ours:
                    _move_to(ours)
            if sandbox is not None and sandbox.listener is not None:
                streams.add_guard(sandbox.listener, sandbox)
        except Unable as error:
            refusal = messages.Refusal(reason=str(error.strerror), errno=error.errno, is_hosts=True)
            raise CannotStart(refusal) from None
        except (OSError, ValueError, OverflowError, MemoryError) as error:
            # Memory that the job's own limit refuses is no shortage of the host's.
            its_own = getattr(error, "errno", 0) == errno.ENOMEM and limits_memory(terms.rlimits)
            raise _cannot("run", argv[0], error, its_own=its_own) from None
        finally:
            for fd in passed:
                os.close(fd)
        return Watch(Processes(pid, meter, self._events), terms, began, self._defaults.cores)

    def _enter(self, cwd: bytes) -> None:
        try:
            os.chdir(cwd)
        except OSError as error:
            raise _cannot("enter", cwd, error) from None

    def _open_stdin(self, path: bytes) -> int:
        try:
            # Opening a FIFO would otherwise block, with no one watching the limits.
            fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            raise _cannot("read", path, error) from None
        os.set_blocking(fd, True)
        return fd

    def _follow(self, watch: Watch) -> None:
        """Relay output and enforce the limits, until the job is over."""
        channel, streams, behind = self._channel, self._streams, False
        while (pause := watch.check()) is not None:
            for fd, event in self._poll.poll(None if pause == FOREVER else 1000 * pause):
                if fd == self._events.fd:
                    self._events.clear()
                    watch.processes.reap()
                elif streams.serve(fd, event):
                    pass
                elif fd == channel.supervisor:
                    raise ConnectionResetError
                elif event == select.POLLOUT:
                    channel.send_backlog()
                else:
                    self._obey(*channel.receive(), watch)
            if streams.room < 0:
                watch.stop("output-limit", at_once=True)
            if streams.failure:
                watch.give_up(streams.failure)
            if channel.backlog or behind:
                behind = bool(channel.backlog)
                self._poll.modify(channel.fd, select.POLLIN | select.POLLOUT * behind)
                # With nowhere to put its output, the job must wait, and its clocks with it.
                watch.hold("backlog", channel.is_full)
            if not watch.processes.are_gone() and watch.is_scan_due():
                watch.scan()
        if behind:
            self._poll.modify(channel.fd, select.POLLIN)
