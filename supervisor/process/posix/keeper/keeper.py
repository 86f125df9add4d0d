"""A keeper: it runs one job at a time, and answers only once the job's whole tree is dead."""

import fcntl
import marshal
import os
import resource
import select
import signal
import socket
import sys
import time

assert sys.platform != "win32"

from . import messages
from .family import ChildEvents, kill_group, sweep
from .sandbox import JobSandbox
from .spawn import Starter

_CHUNK = 1 << 16
_FD_SPACE = socket.CMSG_SPACE(4 * messages.MAX_FDS)
_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024
# A job's peak memory never reads below its keeper's, so a keeper that has grown retires.
_RETIRING_FLOOR = 16 << 20
# The kernel's resident counts are approximate, by a few dozen pages per core.
_FLOOR_MARGIN = 1 << 20


class Refusal(Exception):
    """The job cannot start, for the reason given."""


def _refusal(action: str, path: bytes, error: Exception) -> Refusal:
    reason = error.strerror if isinstance(error, OSError) else error
    return Refusal(f"cannot {action} {os.fsdecode(path[:1000])}: {reason}")


class Keeper:
    def __init__(self, link: socket.socket) -> None:
        self._link = link
        self._events = ChildEvents()
        self._poll = select.poll()
        self._poll.register(link, select.POLLIN)
        self._poll.register(self._events.fd, select.POLLIN)
        self._starter = Starter()
        self._floor = 0
        self._path: bytes | None = None
        # Requests sent ahead. Each may start only once a count is taken from `_permits`, which
        # the supervisor can empty at any moment.
        self._ahead: list[bytes] = []
        self._permits = -1
        # The running job.
        self._number = 0
        self._pid = 0
        self._status: int | None = None
        self._began = self._ended = self._cpu = 0.0
        self._peak = 0
        self._has_children = False
        self._room = 0  # bytes of output still allowed; negative once the limit is passed
        self._pipes: dict[int, int] = {}  # read end -> the job's descriptor number
        self._opened: list[int] = []
        self._guards: dict[int, JobSandbox] = {}  # by listener

    def run(self) -> None:
        """Serve until the supervisor hangs up, which raises ConnectionError."""
        self._send(messages.HELLO, os.getpid())
        while True:
            kind, body, fds = self._receive()
            if kind == messages.RUN:
                self._ahead.clear()
                while self._run_job(body, fds):
                    body, fds = self._ahead.pop(0), []
            elif kind == messages.AHEAD:
                self._take_ahead(body, fds)
            elif kind == messages.DEFAULTS:
                self._defaults = messages.Defaults.decode(body)
            # What is left is a STOP that crossed the job's end.

    def _send(self, kind: int, value: str | int | None) -> None:
        self._link.sendall(messages.frame(kind, marshal.dumps(value)))

    def _receive(self) -> tuple[int, bytes, list[int]]:
        header, control, _, _ = self._link.recvmsg(
            messages.HEADER.size, _FD_SPACE, socket.MSG_WAITALL
        )
        kind, size = messages.HEADER.unpack(self._complete(header, messages.HEADER.size))
        fds = memoryview(control[0][2]).cast("i").tolist() if control else []
        return kind, self._complete(self._link.recv(size), size), fds

    def _complete(self, data: bytes, size: int) -> bytes:
        while len(data) < size:
            more = self._link.recv(size - len(data), socket.MSG_WAITALL)
            if not more:
                raise ConnectionResetError
            data += more
        return data

    def _take_ahead(self, body: bytes, fds: list[int]) -> None:
        if fds:
            self._permits = fds[0]
            os.set_inheritable(self._permits, False)
        self._ahead += marshal.loads(body)

    def _claim_next(self) -> bool:
        try:
            return bool(self._ahead and os.read(self._permits, 8))
        except BlockingIOError:
            return False

    def _run_job(self, request: bytes, passed: list[int]) -> bool:
        """True if the next job is one that was sent ahead."""
        self._number += 1
        try:
            try:
                confirm = self._start(request, passed)
            except Refusal as refusal:
                self._send(messages.REFUSED, str(refusal))
                return False
            try:
                if confirm:
                    self._send(messages.STARTED, None)
                stopped_for = self._watch()
            finally:
                self._kill_tree()
            self._drain()
            if self._peak > self._floor:
                own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_UNIT
                self._floor = own + _FLOOR_MARGIN
            reusable = self._floor < _RETIRING_FLOOR and not self._has_children
            going_on = reusable and self._claim_next()
            report = messages.Report(
                stopped_for="output-limit" if self._room < 0 else stopped_for,
                status=self._status,
                cpu=self._cpu,
                wall=(self._ended or time.monotonic()) - self._began,
                peak=self._peak,
                floor=self._floor,
                reusable=reusable,
                next_began=time.monotonic() if going_on else None,
            )
            self._link.sendall(messages.frame(messages.ENDED, report.encode()))
            return going_on
        finally:
            for fd in (*self._pipes, *self._guards):
                self._poll.unregister(fd)
            self._pipes.clear()
            self._guards.clear()
            while self._opened:
                os.close(self._opened.pop())

    def _start(self, body: bytes, passed: list[int]) -> bool:
        """Spawn the job, and return whether the supervisor wants to hear of it."""
        request = messages.Request.decode(body)
        argv, numbers, stdin = request.argv, request.fd_numbers, request.stdin
        env = self._defaults.env if request.env is None else request.env
        self._room = int(request.limits["output"] or sys.maxsize)
        try:
            for fd in passed:
                os.set_inheritable(fd, False)
            self._enter(request.cwd or self._defaults.cwd)
            sandbox = JobSandbox(passed[-1], request.sandbox) if request.sandbox else None
            fds = dict(zip(numbers, passed, strict=False)) if numbers else {}
            if stdin is not None:
                passed.append(self._open_stdin(stdin))
                fds[0] = passed[-1]
            if 1 not in fds:
                fds[1] = self._make_pipe(1)
            if 2 not in fds:
                fds[2] = fds[1] if request.merge_stderr else self._make_pipe(2)
            if numbers:
                # Lifted above the numbers they are to get, so that no dup2 overwrites another.
                for number, fd in fds.items():
                    fds[number] = fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, max(fds) + 1)
                    passed.append(fds[number])
            # posix_spawnp searches our PATH, not the one it is given.
            if (path := env.get(b"PATH", b"/bin:/usr/bin")) != self._path:
                os.putenv(b"PATH", path)
                self._path = path
            self._status = None
            self._cpu = self._ended = self._peak = 0
            self._began = time.monotonic()
            self._pid = self._starter.start(argv, env, fds, request.rlimits, sandbox)
            if sandbox is not None and sandbox.listener is not None:
                self._opened.append(sandbox.listener)
                self._guards[sandbox.listener] = sandbox
                self._poll.register(sandbox.listener, select.POLLIN)
        except (OSError, ValueError, OverflowError) as error:
            raise _refusal("run", argv[0], error) from None
        finally:
            for fd in passed:
                os.close(fd)
        return request.confirm

    def _enter(self, cwd: bytes) -> None:
        try:
            os.chdir(cwd)
        except OSError as error:
            raise _refusal("enter", cwd, error) from None

    def _open_stdin(self, path: bytes) -> int:
        try:
            # Opening a FIFO would otherwise block, with no one watching the limits.
            fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        except OSError as error:
            raise _refusal("read", path, error) from None
        os.set_blocking(fd, True)
        return fd

    def _make_pipe(self, number: int) -> int:
        # We keep the write end open: an end-of-file would only be one more wake-up.
        read_end, write_end = ends = os.pipe()
        self._opened += ends
        self._pipes[read_end] = number
        self._poll.register(read_end, select.POLLIN)
        return write_end

    def _watch(self) -> str | None:
        """Relay output until the first process ends, or until there is cause to kill it."""
        while True:
            for fd, event in self._poll.poll():
                if fd == self._events.fd:
                    self._events.clear()
                    self._reap()
                elif fd in self._pipes:
                    self._relay(fd)
                elif fd in self._guards:
                    if event & select.POLLIN:
                        self._guards[fd].answer()
                elif verdict := self._read_stop():
                    self._reap()
                    return verdict if self._status is None else None
            if self._status is not None or self._room < 0:
                return None

    def _read_stop(self) -> str | None:
        kind, body, fds = self._receive()
        if kind == messages.AHEAD:
            self._take_ahead(body, fds)
            return None
        stop = messages.Stop.decode(body)
        if stop.job != self._number:
            return None
        # The supervisor's clock may have started just before the job did.
        time.sleep(max(0, self._began + stop.age - time.monotonic()))
        return stop.verdict

    def _relay(self, fd: int) -> None:
        if self._room >= 0:
            chunk = os.read(fd, _CHUNK)
            self._link.sendall(messages.frame(self._pipes[fd], chunk[: self._room]))
            self._room -= len(chunk)

    def _drain(self) -> None:
        """Relay what the dead tree left in its pipes."""
        while self._room >= 0 and (
            ready := [fd for fd, _ in self._poll.poll(0) if fd in self._pipes]
        ):
            for fd in ready:
                self._relay(fd)

    def _reap(self) -> bool:
        """Collect the dead, add up their usage, and say whether any child is left."""
        while True:
            try:
                pid, status, usage = os.wait4(-1, os.WNOHANG)
            except ChildProcessError:
                self._has_children = False
                return False
            if pid == 0:
                self._has_children = True
                return True
            self._cpu += usage.ru_utime + usage.ru_stime
            self._peak = max(self._peak, usage.ru_maxrss * _MAXRSS_UNIT)
            if pid == self._pid and self._status is None:
                self._status, self._ended = status, time.monotonic()

    def _kill_tree(self) -> None:
        if self._status is None:
            kill_group(self._pid)
            try:
                os.kill(self._pid, signal.SIGKILL)
            except PermissionError:
                pass
            else:
                # Most jobs end with this, and the sweep then has nothing to scan for.
                while self._reap() and self._status is None:
                    self._events.wait(1)
        elif sys.platform != "linux":
            kill_group(self._pid)
        if self._has_children or self._status is None:
            sweep(self._events, self._reap)
