"""Starting a job's first process: by posix_spawn where that can serve, else by fork."""

import errno
import fcntl
import os
import resource
import signal
import sys
import warnings  # noqa: F401  (os.execvpe imports it, too late under a tiny memory limit)

assert sys.platform != "win32"

Rlimits = list[tuple[int, int]]

# Every other signal is either at its default in a keeper, or handled and so reset by exec.
_IGNORED = [int(n) for n in signal.valid_signals() if signal.getsignal(n) == signal.SIG_IGN] + [
    int(n) for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
]
# A keeper cannot lower its own memory rlimits below this and still call posix_spawn.
_SMALLEST_BORROWED_LIMIT = 64 << 20
_MEMORY_RLIMITS = (resource.RLIMIT_AS, resource.RLIMIT_DATA)


def spawn(argv: list[bytes], env: dict[bytes, bytes], fds: dict[int, int], rlimits: Rlimits) -> int:
    """Start `argv` in a process group of its own, and return its pid.

    `fds` maps the job's descriptors to ours, none of which may be among its keys.
    """
    start = _spawn_directly
    for kind, value in rlimits:
        if sys.platform != "linux" or (
            kind in _MEMORY_RLIMITS and 0 <= value < _SMALLEST_BORROWED_LIMIT
        ):
            start = _spawn_by_fork
    try:
        return start(argv, env, fds, rlimits)
    except OSError as error:
        # As execvp does, hand a script with no #! line to the shell.
        if error.errno == errno.ENOEXEC and (script := _find_script(argv[0], env)):
            return start([b"/bin/sh", script, *argv[1:]], env, fds, rlimits)
        raise


def _find_script(name: bytes, env: dict[bytes, bytes]) -> bytes | None:
    folders = [b""] if b"/" in name else env.get(b"PATH", os.defpath.encode()).split(b":")
    for folder in folders:
        path = os.path.join(b".", folder, name)
        if os.access(path, os.X_OK) and os.path.isfile(path):
            with open(path, "rb") as file:
                return None if b"\0" in file.read(256) else path
    return None


def _spawn_directly(
    argv: list[bytes], env: dict[bytes, bytes], fds: dict[int, int], rlimits: Rlimits
) -> int:
    # The job inherits our soft limits, so they hold from its first instruction. The CPU limit
    # is not urgent, and would count the keeper's own time.
    borrowed = []
    try:
        for kind, value in rlimits:
            if kind != resource.RLIMIT_CPU:
                ours = resource.getrlimit(kind)
                resource.setrlimit(kind, (value, ours[1]))
                borrowed.append((kind, ours))
        pid = os.posix_spawnp(
            argv[0],
            argv,
            env,
            file_actions=[(os.POSIX_SPAWN_DUP2, ours, theirs) for theirs, ours in fds.items()],
            setpgroup=0,
            setsigdef=_IGNORED,
        )
    finally:
        for kind, limits in borrowed:
            resource.setrlimit(kind, limits)
    if sys.platform == "linux":
        for kind, value in rlimits:
            try:
                resource.prlimit(pid, kind, (value, value))
            except (OSError, ValueError):
                pass  # It has ended, is setuid, or has set a lower limit itself.
    return pid


def _spawn_by_fork(
    argv: list[bytes], env: dict[bytes, bytes], fds: dict[int, int], rlimits: Rlimits
) -> int:
    failures, low_end = os.pipe()
    report = fcntl.fcntl(low_end, fcntl.F_DUPFD_CLOEXEC, max(fds) + 1)
    os.close(low_end)
    try:
        try:
            pid = os.fork()
            if pid == 0:
                _exec(argv, env, fds, rlimits, report)
        finally:
            os.close(report)
        failure = os.read(failures, 16)
    finally:
        os.close(failures)
    if failure:
        os.waitpid(pid, 0)
        raise OSError(int(failure), os.strerror(int(failure)))
    return pid


def _exec(
    argv: list[bytes], env: dict[bytes, bytes], fds: dict[int, int], rlimits: Rlimits, report: int
) -> None:
    """In the child: become the job, or write an errno to `report` and exit."""
    try:
        os.setpgid(0, 0)
        for number in _IGNORED:
            signal.signal(number, signal.SIG_DFL)
        for theirs, ours in fds.items():
            os.dup2(ours, theirs)
        for kind, value in rlimits:
            resource.setrlimit(kind, (value, value))
        os.execvpe(argv[0], argv, env)
    except OSError as error:
        os.write(report, b"%d" % (error.errno or errno.EINVAL))
    except MemoryError:
        os.write(report, b"%d" % errno.ENOMEM)
    except BaseException:
        os.write(report, b"%d" % errno.EINVAL)
    finally:
        os._exit(127)
