"""Starting the warden's process. No Trio here, so it can get ready while the supervisor loads."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..cgroups import own_cgroups

assert sys.platform != "win32"

_BOOT = "import sys; sys.path += sys.argv[1:]; from keeper.{} import main; main{!a}"

Preload = tuple[list[str], list[str]]
"""A `sys.path`, and the modules to import from it."""
StartedWarden = tuple[socket.socket, "subprocess.Popen[bytes]"]
_started_early: list[StartedWarden] = []


def keeper_command(module: str, *arguments: object, with_site: bool = False) -> list[str]:
    """What runs `main` in one of the keeper's modules."""
    paths = [os.path.dirname(__file__)]
    if sys.platform != "linux":
        import psutil

        paths.append(os.path.dirname(psutil.__path__[0]))
    return [
        sys.executable,
        "-I" if with_site else "-IS",
        "-c",
        _BOOT.format(module, arguments),
        *paths,
    ]


def start_warden(cgroup: str | None, preload: Preload | None = None) -> StartedWarden:
    """Our end of its socket, and its process. Raises OSError."""
    if _started_early and cgroup is None:
        return _started_early.pop()
    ours, theirs = socket.socketpair()
    with theirs:
        try:
            process = subprocess.Popen(
                keeper_command("warden", os.getpid(), cgroup, preload, with_site=bool(preload)),
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                # In any other locale, each keeper would map the whole locale archive.
                env=os.environ | ({} if preload else {"LC_ALL": "C"}),
                start_new_session=True,
            )
        except OSError:
            ours.close()
            raise
    return ours, process


@contextmanager
def warden_started_early() -> Iterator[None]:
    """For a later `start_warden` to take over. That call reports any failure."""
    with suppress(OSError):
        for fd in range(3):
            os.fstat(fd)  # If one is closed, the socket would take its number.
        # A cgroup can be taken over only by a process that is alone in it.
        if not ((group := own_cgroups().get("")) and group.is_ordinary() and group.holds_only_us()):
            _started_early.append(start_warden(None))
    try:
        yield
    finally:
        while _started_early:
            ours, process = _started_early.pop()
            ours.close()
            process.kill()
            process.wait()
