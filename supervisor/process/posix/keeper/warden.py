"""The parent of all keepers: it forks them on request, and cleans up after one that dies.

It holds a copy of each keeper's socket until the dead keeper's orphans are dead too. So when
the supervisor reads end-of-file from a keeper, that job has no process left.
"""

import gc
import os
import resource
import select
import signal
import socket
import sys

assert sys.platform != "win32"

from . import cgroup
from .channel import Channel
from .family import SHUTDOWN_SIGNALS, ChildEvents, adopt_orphans, sweep
from .keeper import Keeper

# How often to look for the supervisor where the kernel cannot tell us of its death.
_LOOK_MILLISECONDS = 500


def _death_notice(pid: int) -> int | None:
    """A descriptor that turns readable when a process ends."""
    if sys.platform == "linux":
        try:
            return os.pidfd_open(pid)
        except (OSError, AttributeError):
            pass
    return None


def _shut_down(fd: int) -> None:
    """Unlike close, this tells the other end even while someone else holds a copy."""
    end = socket.socket(fileno=fd)
    try:
        end.shutdown(socket.SHUT_RDWR)
    except OSError:
        pass
    end.detach()


class Warden:
    def __init__(self, requests: socket.socket, supervisor: int, cgroups: str | None) -> None:
        self._cgroups = cgroups
        # Its sockets do not close at its death if a fork of it holds them too.
        self._supervisor = supervisor
        self._notice = _death_notice(supervisor)
        self._requests = requests
        self._events = ChildEvents()
        self._keepers: dict[int, int] = {}  # pid -> our copy of its socket
        self._vacated: list[int] = []  # sockets of dead keepers

    def run(self) -> None:
        """Serve until the supervisor is gone and so is every keeper."""
        poll = select.poll()
        poll.register(self._requests, select.POLLIN)
        poll.register(self._events.fd, select.POLLIN)
        if self._notice is not None:
            poll.register(self._notice, select.POLLIN)
        serving = alive = True
        while serving or self._keepers:
            if alive and os.getppid() != self._supervisor:
                alive = False
                self._hang_up()
                if self._notice is not None:
                    poll.unregister(self._notice)
            for fd, _ in poll.poll(_LOOK_MILLISECONDS if self._notice is None else None):
                if fd == self._events.fd:
                    self._events.clear()
                    sweep(self._events, self._reap, spare=self._keepers)
                    while self._vacated:
                        _shut_down(self._vacated[-1])
                        os.close(self._vacated.pop())
                elif fd != self._notice and not self._take_request():
                    poll.unregister(fd)
                    serving = False

    def _hang_up(self) -> None:
        for fd in (self._requests.fileno(), *self._keepers.values()):
            _shut_down(fd)

    def _take_request(self) -> bool:
        try:
            data, fds, _, _ = socket.recv_fds(self._requests, 1, 1)
        except ConnectionError:
            return False
        if data and not fds:
            try:
                self._requests.send(b"n")  # We had no room for the socket.
            except OSError:
                return False
        for fd in fds:
            try:
                if os.getppid() != self._supervisor:
                    raise ProcessLookupError
                pid = os.fork()
            except OSError:
                _shut_down(fd)
                os.close(fd)
                continue
            if pid == 0:
                self._become_keeper(fd)
            self._keepers[pid] = fd
        return bool(data)

    def _become_keeper(self, fd: int) -> None:
        try:
            self._events.close()
            self._requests.close()
            for other in (*self._keepers.values(), *self._vacated):
                os.close(other)
            os.set_inheritable(fd, False)
            os.setsid()
            adopt_orphans()
            Keeper(Channel(socket.socket(fileno=fd), self._notice)).run()
        except ConnectionError:
            pass
        except (OSError, MemoryError) as error:
            # The host's trouble, and no fault in this code. Its job is `lost`.
            os.write(2, f"jobsup: a keeper has stopped: {error!r}\n".encode())
        except BaseException:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(0)

    def _reap(self) -> bool:
        while True:
            try:
                pid, status = os.waitpid(-1, os.WNOHANG | os.WUNTRACED)
            except ChildProcessError:
                return False
            if pid == 0:
                return True
            if pid not in self._keepers:
                continue
            if os.WIFSTOPPED(status):
                # A stopped keeper would enforce nothing.
                os.kill(pid, signal.SIGCONT)
            else:
                if self._cgroups:
                    cgroup.remove_job(self._cgroups, pid)
                self._vacated.append(self._keepers.pop(pid))


def main(supervisor: int, cgroups: str | None, preload: tuple[list[str], list[str]] | None) -> None:
    """Requests arrive on stdin: one byte each, with the new keeper's socket attached.

    `preload` is for an Executor: a `sys.path`, and the modules that its calls share.
    """
    requests = socket.socket(fileno=os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # A service manager or pkill signals us along with the supervisor. We must outlast it.
    for number in SHUTDOWN_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if preload:
        from . import call

        # A thread that an import starts, as BLAS does, must not take the signals that we wait for.
        signal.pthread_sigmask(signal.SIG_SETMASK, signal.valid_signals())
        call.preload(*preload)
        sys.stdout.flush()
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    adopt_orphans()
    try:
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    except (OSError, ValueError):
        pass  # We hold a socket for each keeper, and so can have fewer.
    # Collections would write to every page, and so unshare them between keepers.
    gc.freeze()
    Warden(requests, supervisor, cgroups).run()
    if cgroups:
        cgroup.give_back(cgroups)  # The supervisor may not have lived to do it.
    os._exit(0)
