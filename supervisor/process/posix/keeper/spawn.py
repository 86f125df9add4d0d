"""Starting a job's first process: by posix_spawn where that can serve, else by fork."""

import errno
import fcntl
import os
import resource
import signal
import socket
import sys
import warnings  # noqa: F401  (os.execvpe imports it, too late under a tiny memory limit)

assert sys.platform != "win32"

from .family import SHUTDOWN_SIGNALS, kill_group
from .libc_spawn import CAN_SPAWN, Spawner
from .procfs import read_proc
from .sandbox import JobSandbox, entry_failure

Rlimits = list[tuple[int, int]]
SHORTAGES = (errno.EAGAIN, errno.ENOMEM, errno.EMFILE, errno.ENFILE)

# Every other signal is either at its default in a keeper, or handled and so reset by exec.
_IGNORED = {n for n in signal.valid_signals() if signal.getsignal(n) == signal.SIG_IGN}
_IGNORED.update(SHUTDOWN_SIGNALS)
# A keeper cannot lower its own limits to less than these above what it has, and still work.
_SPARE_BYTES = 32 << 20
_SPARE_DESCRIPTORS = 48
_MEMORY_RLIMITS = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
_ENTERING, _JOINING, _RUNNING = range(3)


class Unable(Exception):
    """The host, and not the job, is why it cannot start. The message says how."""


def limits_memory(rlimits: Rlimits) -> bool:
    return any(kind in _MEMORY_RLIMITS for kind, _ in rlimits)


class Starter:
    def __init__(self, descriptors: int) -> None:
        """`descriptors` is the jobs' soft limit on them."""
        self._descriptors = descriptors
        # A locale archive or a preloaded library can make a keeper of any size.
        pages = int((read_proc("self/statm") or b"0").split()[0])
        self._least_memory = pages * resource.getpagesize() + _SPARE_BYTES
        self._spawner = Spawner()
        self._rlimits: Rlimits | None = None
        self._tiny = False
        self._own: dict[int, tuple[int, int]] = {}  # our limits, where we hold a job's instead

    def start(
        self,
        argv: list[bytes],
        env: dict[bytes, bytes],
        fds: dict[int, int],
        rlimits: Rlimits,
        sandbox: JobSandbox | None,
        cgroup: int | None,
    ) -> int:
        """Start `argv` in a process group of its own, and return its pid.

        `fds` maps the job's descriptors to ours, none of which may be among its keys.
        `cgroup` is the open cgroup.procs of the one that it is to join.
        """
        if rlimits != self._rlimits:
            self._borrow(rlimits)
        try:
            if not CAN_SPAWN or self._tiny or sandbox is not None or cgroup is not None:
                return _spawn_by_fork(argv, env, fds, rlimits, sandbox, cgroup, self._descriptors)
            pid = self._spawner.spawn(argv, env, fds)
        except OSError as error:
            # As execvp does, hand a script with no #! line to the shell.
            if error.errno == errno.ENOEXEC and (script := _find_script(argv[0], env)):
                argv = [b"/bin/sh", script, *argv[1:]]
                return self.start(argv, env, fds, rlimits, sandbox, cgroup)
            # The memory that was refused may have been our own, under the job's limit.
            if error.errno != errno.ENOMEM or not self._own:
                raise
            self.give_back_limits()
            return _spawn_by_fork(argv, env, fds, rlimits, sandbox, cgroup, self._descriptors)
        if sys.platform == "linux":
            for kind, value in rlimits:
                try:
                    resource.prlimit(pid, kind, (value, value))
                except (OSError, ValueError):
                    pass  # It has ended, is setuid, or has set a lower limit itself.
        return pid

    def give_back_limits(self) -> None:
        """Before work that a job's limits could hinder. Between two short jobs there is none."""
        self._rlimits = None
        while self._own:
            resource.setrlimit(*self._own.popitem())

    def _borrow(self, rlimits: Rlimits) -> None:
        """Make the job's soft limits ours, so that they hold from its first instruction."""
        self.give_back_limits()
        self._tiny = 0 <= self._descriptors < _SPARE_DESCRIPTORS or any(
            kind in _MEMORY_RLIMITS and 0 <= value < self._least_memory for kind, value in rlimits
        )
        for kind, value in (*rlimits, (resource.RLIMIT_NOFILE, self._descriptors)):
            # The CPU limit is not urgent, and would count the keeper's own time.
            if sys.platform == "linux" and not self._tiny and kind != resource.RLIMIT_CPU:
                self._own[kind] = _set_soft(kind, value)
        self._rlimits = rlimits


def _set_soft(kind: int, value: int) -> tuple[int, int]:
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (value, before[1]))
    return before


def _set_limit(kind: int, value: int) -> None:
    try:
        resource.setrlimit(kind, (value, value))
    except ValueError:
        # macOS rejects a limit below what it has mapped for every process, which is gigabytes.
        if sys.platform == "linux" or kind not in _MEMORY_RLIMITS:
            raise


def _find_script(name: bytes, env: dict[bytes, bytes]) -> bytes | None:
    folders = [b""] if b"/" in name else env.get(b"PATH", os.defpath.encode()).split(b":")
    for folder in folders:
        path = os.path.join(b".", folder, name)
        if os.access(path, os.X_OK) and os.path.isfile(path):
            with open(path, "rb") as file:
                return None if b"\0" in file.read(256) else path
    return None


def _spawn_by_fork(
    argv: list[bytes],
    env: dict[bytes, bytes],
    fds: dict[int, int],
    rlimits: Rlimits,
    sandbox: JobSandbox | None,
    cgroup: int | None,
    descriptors: int,
) -> int:
    def become_job(report: socket.socket) -> None:
        failure, step = errno.EINVAL, _ENTERING
        try:
            os.setpgid(0, 0)
            for number in _IGNORED:
                signal.signal(number, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_SETMASK, ())
            if sandbox is not None:
                socket.send_fds(report, [bytes(2)], [sandbox.enter()])
            step = _JOINING
            if cgroup is not None:
                os.write(cgroup, b"0")
            step = _RUNNING
            for theirs, ours in fds.items():
                os.dup2(ours, theirs)
            for kind, value in rlimits:
                _set_limit(kind, value)
            _set_soft(resource.RLIMIT_NOFILE, descriptors)
            os.execvpe(argv[0], argv, env)
        except OSError as error:
            failure = error.errno or failure
        except MemoryError:
            failure = errno.ENOMEM
        finally:
            try:
                report.send(bytes([failure, step]))
            finally:
                os._exit(127)

    # The child sends the sandbox's listener with zeros, then an errno and the step if it fails.
    reports, low_end = socket.socketpair()
    with reports:
        with low_end:
            lifted = fcntl.fcntl(low_end, fcntl.F_DUPFD_CLOEXEC, max(fds) + 1)
        with socket.socket(fileno=lifted) as report:
            pid = os.fork()
            if pid == 0:
                become_job(report)
        failure, listeners, _, _ = socket.recv_fds(reports, 2, 1)
        if listeners:
            failure = reports.recv(2)
        elif failure == bytes(2):
            failure = bytes([errno.EMFILE, _ENTERING])  # We had no room for the listener.
    is_outside = sandbox is not None and not listeners
    if failure or is_outside:
        kill_group(pid)
        os.waitpid(pid, 0)
        for listener in listeners:
            os.close(listener)
        number, step = failure or (0, _ENTERING)
        if is_outside and number not in SHORTAGES:
            raise Unable(f"the sandbox did not start: {entry_failure(number)}")
        if step == _JOINING and number not in SHORTAGES:
            raise Unable(f"it could not join its cgroup: {os.strerror(number)}")
        raise OSError(number, os.strerror(number))
    if sandbox is not None:
        sandbox.listener = listeners[0]
    return pid
