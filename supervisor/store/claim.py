"""One writer for each run directory, also where file locks do not reach from host to host.

Two writers would each delete the other's log. On one host the lock file keeps the second out, but a
network file system may give each host locks of its own. So a writer also leaves a *claim*: an empty
file whose name says who it is, and which it touches every two seconds.

A writer that starts takes the lock, makes its own claim, and only then looks at the others. So of
two that start together, at least one sees the other. It judges each other claim to be:

    dead    Its writer would hold the very lock that we hold, or is a process of this host that has
            gone. The claim is removed.
    alive   Its writer is a stopped process of this host, or it is touched while we watch.
            We refuse.
    silent  Nobody has touched it for thirty seconds, or since this host booted. We take over.

A silent writer may only be cut off, and wake up later. So the new writer replaces each database
with a copy, so that the old one's open files have no name, and then removes the old claim.
Every writer checks its claim and its files before and after each commit, and stops if either has
gone, without announcing that commit's results.
"""

import errno
import hashlib
import logging
import os
import re
import socket
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import trio

from ..base.files import exclusive_lock, status_of
from ..errors import InputError, JobsupError
from ..runtime.threads import in_thread
from .layout import LOCK

TOUCH_SECONDS = 2.0
ABANDONED_SECONDS = 30.0
_LOOK_SECONDS = 0.1
_NAME = re.compile(r"writer\.(\w+)\.(\w+)\.(\w+)\.([0-9]{1,9})\.\w+\.([\w.-]*)")

log = logging.getLogger("jobsup.store")


class Claimant(NamedTuple):
    """The first three are digests, which are equal for two writers that share that thing."""

    lock: str
    """The lock file, on one mount of one running kernel."""
    pids: str
    """The meaning of a pid."""
    inode: str
    """The lock file through any mount, as opposed to a copy of it."""
    pid: str
    host: str


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def _ourselves(lock: Path) -> Claimant:
    kernel = host = socket.gethostname()
    namespace = ""
    with suppress(OSError):
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text()
        namespace = os.readlink("/proc/self/ns/pid")
    file = lock.stat()
    return Claimant(
        _digest(kernel, file.st_dev, file.st_ino),
        _digest(kernel, namespace),
        _digest(file.st_ino),
        str(os.getpid()),
        re.sub(r"[^A-Za-z0-9.-]", "-", host)[:64],
    )


def _is_writing(other: Claimant, we: Claimant) -> bool | None:
    """None if only watching its claim can tell."""
    if other.lock == we.lock:
        return False  # It would hold the very lock that we hold.
    if other.pids != we.pids:
        return None
    import psutil

    try:
        status = psutil.Process(int(other.pid)).status()
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None
    if status == psutil.STATUS_ZOMBIE:
        return False
    return True if status == psutil.STATUS_STOPPED and other.inode == we.inode else None


def _touched_at(path: Path) -> float | None:
    # Opening it makes NFS ask the server, where `stat` may answer from a cache.
    try:
        with open(path, "rb") as file:
            return os.fstat(file.fileno()).st_mtime
    except FileNotFoundError:
        return None


class Claim:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._we = we = _ourselves(directory / LOCK)
        name = ".".join(["writer", *we[:-1], os.urandom(4).hex(), we.host])
        self._path = directory.absolute() / name
        self.silent: list[Path] = []
        """The claims of writers that are not known to be dead, and so might wake up."""

    def renew(self) -> None:
        """Raises JobsupError if the directory is no longer ours."""
        try:
            os.utime(self._path)
        except OSError as error:
            # A full or failing disk is for those who write to it to report.
            if error.errno in (errno.ENOENT, errno.ESTALE, errno.ENOTDIR):
                raise JobsupError(
                    f"cannot keep results in {self._directory}: while jobsup was using it, it was "
                    "removed, emptied, moved, or taken over from another host; run again"
                ) from None

    async def keep_renewed(self) -> None:
        while True:
            await trio.sleep(TOUCH_SECONDS)
            await in_thread(self.renew)

    def _stake(self) -> None:
        try:
            self._path.touch(0o644, exist_ok=False)
        except OSError as error:
            raise JobsupError(f"cannot write to {self._directory}: {error.strerror}") from None

    def _withdraw(self) -> None:
        with suppress(OSError):
            self._path.unlink()

    async def _settle_with_others(self) -> None:
        for path in list(self._directory.iterdir()):
            if path.name != self._path.name and (match := _NAME.fullmatch(path.name)):
                other = Claimant(*match.groups())
                writing = _is_writing(other, self._we)
                if writing is False:
                    path.unlink(missing_ok=True)
                elif writing or await self._is_touched(path, other):
                    raise InputError(_busy(self._directory, f" (pid {other.pid} on {other.host})"))
                elif status_of(path):
                    self.silent.append(path)

    async def _is_touched(self, path: Path, other: Claimant) -> bool:
        import psutil

        if (first := _touched_at(path)) is None:
            return False
        if other.host == self._we.host and first < psutil.boot_time():
            return False  # This host has been restarted since.
        # Both times are by the file server's clock, where it has one.
        age = max((_touched_at(self._path) or first) - first, 0)
        patience = max(ABANDONED_SECONDS - age, 3 * TOUCH_SECONDS)
        began, told = time.monotonic(), False
        while (waited := time.monotonic() - began) < patience:
            await trio.sleep(_LOOK_SECONDS)
            if (latest := _touched_at(path)) != first:
                return latest is not None
            if waited > 2 * TOUCH_SECONDS and not told:
                told = True
                log.warning(
                    "pid %s on %s was writing %s; taking over if it stays silent for %.0fs more",
                    *(other.pid, other.host, self._directory, patience - waited),
                )
        return False


def _busy(directory: Path, who: str = "") -> str:
    return f"another jobsup is using {directory}{who}; wait for it, or choose another directory"


@asynccontextmanager
async def open_claim(directory: Path) -> AsyncIterator[Claim]:
    """Raises InputError if another writer has the directory."""
    with ExitStack() as stack:
        stack.enter_context(exclusive_lock(directory / LOCK, _busy(directory)))
        claim = Claim(directory)
        claim._stake()
        stack.callback(claim._withdraw)
        # Touched from the start, or a third writer could take us for dead while we watch.
        async with trio.open_nursery() as nursery:
            nursery.start_soon(claim.keep_renewed)
            try:
                await claim._settle_with_others()
                yield claim
            finally:
                nursery.cancel_scope.cancel()
