"""The one place that starts a job's first process: by posix_spawn where that can serve, else fork.

posix_spawn is several times as fast as a fork of Python, but cannot set limits in the child. So the
keeper takes the job's soft limits as its own for the length of that call, and the child inherits
them from its first instruction. Nothing else in the keeper ever runs under them.
"""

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
from .procfs import read_proc
from .sandbox import JobSandbox, entry_failure

Rlimits = list[tuple[int, int]]

# Every other signal is either at its default in a keeper, or handled and so reset by exec.
_IGNORED = {n for n in signal.valid_signals() if signal.getsignal(n) == signal.SIG_IGN}
_IGNORED.update(SHUTDOWN_SIGNALS)
# A keeper cannot lower its own limits to less than these above what it has, and still work.
_SPARE_BYTES = 32 << 20
_SPARE_DESCRIPTORS = 48
_MEMORY_RLIMITS = (resource.RLIMIT_AS, resource.RLIMIT_DATA)
_ENTERING, _JOINING, _RUNNING = range(3)


def is_sound(library: str) -> bool:
    """Before 2.24, glibc hides why a spawn failed."""
    name, _, version = library.partition(" ")
    return name != "glibc" or [int(part) for part in version.split(".")[:2]] >= [2, 24]


try:
    CAN_SPAWN = sys.platform == "linux" and is_sound(os.confstr("CS_GNU_LIBC_VERSION") or "")
except (OSError, ValueError):  # It is not glibc.
    CAN_SPAWN = True


class Unable(OSError):
    """The host, and not the job, is why it cannot start. `strerror` says how, for a person."""


def limits_memory(rlimits: Rlimits) -> bool:
    return any(kind in _MEMORY_RLIMITS for kind, _ in rlimits)


class Starter:
    def __init__(self, descriptors: int) -> None:
        """`descriptors` is the jobs' soft limit on them."""
        self._descriptors = descriptors
        # A locale archive or a preloaded library can make a keeper of any size.
        pages = int((read_proc("self/statm") or b"0").split()[0])
        self._least_memory = pages * resource.getpagesize() + _SPARE_BYTES

    def start(
        self,
        argv: list[bytes],
        env: dict[bytes, bytes],
        fds: dict[int, int],
        rlimits: Rlimits,
        sandbox: JobSandbox | None,
        cgroup: int | None,
        is_call: bool = False,
    ) -> int:
        """Start `argv` in a process group of its own, and return its pid.

        `fds` maps the job's descriptors to ours, none of which may be among its keys.
        `cgroup` is the open cgroup.procs of the one that it is to join.
        """
        if is_call:
            return _spawn_by_fork(argv, env, fds, rlimits, sandbox, cgroup, self._descriptors, True)
        try:
            # posix_spawnp refuses an empty name with a ValueError, where exec says what is wrong.
            if CAN_SPAWN and argv[0] and not sandbox and cgroup is None and self._can_bear(rlimits):
                try:
                    return self._spawn(argv, env, fds, rlimits)
                except OSError as error:
                    # The memory that was refused may have been our own, under the job's limit.
                    if error.errno != errno.ENOMEM:
                        raise
            return _spawn_by_fork(argv, env, fds, rlimits, sandbox, cgroup, self._descriptors)
        except OSError as error:
            # As execvp does, hand a script with no #! line to the shell.
            if error.errno != errno.ENOEXEC or not (script := _find_script(argv[0], env)):
                raise
            return self.start([b"/bin/sh", script, *argv[1:]], env, fds, rlimits, sandbox, cgroup)

    def _can_bear(self, rlimits: Rlimits) -> bool:
        for kind, value in rlimits:
            if kind in _MEMORY_RLIMITS and 0 <= value < self._least_memory:
                return False
        return not 0 <= self._descriptors < _SPARE_DESCRIPTORS

    def _spawn(
        self, argv: list[bytes], env: dict[bytes, bytes], fds: dict[int, int], rlimits: Rlimits
    ) -> int:
        own = {}
        try:
            for kind, value in (*rlimits, (resource.RLIMIT_NOFILE, self._descriptors)):
                # The CPU limit is not urgent, and would count the keeper's own time.
                if kind != resource.RLIMIT_CPU:
                    own[kind] = _set_soft(kind, value)
            pid = os.posix_spawnp(
                argv[0],
                argv,
                env,
                file_actions=[(os.POSIX_SPAWN_DUP2, ours, theirs) for theirs, ours in fds.items()],
                setpgroup=0,
                setsigdef=_IGNORED,
                setsigmask=(),
            )
        finally:
            for kind, before in own.items():
                resource.setrlimit(kind, before)
        if sys.platform == "linux":
            for kind, value in rlimits:
                try:
                    resource.prlimit(pid, kind, (value, value))  # Now the hard limit too.
                except (OSError, ValueError):
                    pass  # It has ended, is setuid, or has set a lower limit itself.
        return pid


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
    is_call: bool = False,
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
            if is_call:
                from .call import run_in_fork

                run_in_fork([*map(os.fsdecode, argv[1:])], env)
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
        if is_outside:
            raise Unable(number, f"the sandbox did not start: {entry_failure(number)}")
        if step == _JOINING:
            raise Unable(number, f"it could not join its cgroup: {os.strerror(number)}")
        raise OSError(number, os.strerror(number))
    if sandbox is not None:
        sandbox.listener = listeners[0]
    return pid
