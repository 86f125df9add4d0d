"""Starting jobs under keepers, and keeping those that are idle."""

import os
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from functools import partial

import trio

assert sys.platform != "win32"

from ...base.descriptors import HOST_FAULTS, SHORTAGES, SPARE_AFTER_KEEPERS, leaves_spare
from ...errors import JobsupError
from ...job import Job
from ..host import has_spare_processes
from ..interface import Accounting, HostError, OutputSink, Setup, Shortage, StartError, Tree
from ..sandbox import sandbox_rules
from .delegation import take_cgroup
from .keeper import messages
from .keeper.cgroup import give_back
from .link import KeeperGone, KeeperLink, WardenLink
from .request import RequestWriter
from .starting import Preload
from .tree import KeptTree

# Filling the process table would make the forks of running jobs fail. So a further keeper must
# leave room for itself, its job and our threads, and for three more processes in each job.
_SPARE_PROCESSES, _SPARE_PROCESSES_PER_JOB = 8, 3


class PosixBackend:
    def __init__(self, cgroup: str | None, preload: Preload | None = None) -> None:
        """With `cgroup`, each job gets one of its own in that folder."""
        self.spare = 1
        self._new_warden = partial(WardenLink, cgroup, preload)
        self.writer = RequestWriter(cgroup)
        self._defaults = messages.frame(messages.DEFAULTS, self.writer.defaults.encode())
        self._idle: list[KeeperLink] = []
        self._busy: set[KeeperLink] = set()
        self._growing = trio.Lock()
        self._wardens: list[WardenLink] = []
        with suppress(OSError, Shortage):  # The first job tries again, and says why it cannot.
            self._wardens.append(self._new_warden())

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        fds = [*setup.fds.values()]
        if setup.stdin_record is not None:
            fds.append(setup.stdin_record)
        try:
            request = self.writer.request(job, setup)
            if confirm:
                request.confirm = True
            if setup.sandbox is None:
                link = await self._hand_over(request.encode(), fds)
            else:
                with sandbox_rules(setup.sandbox) as (ruleset, rules):
                    request.sandbox = rules.encode()
                    link = await self._hand_over(request.encode(), [*fds, ruleset])
        except (OSError, ValueError, TypeError) as error:
            if isinstance(error, OSError) and error.errno in SHORTAGES:
                raise Shortage(f"cannot start a job: {error.strerror}") from None
            is_hosts = isinstance(error, OSError) and error.errno in HOST_FAULTS
            raise (HostError if is_hosts else StartError)(
                f"cannot run {job.argv[0]!s}: {error}"
            ) from None
        tree = KeptTree(self, link, job.limits, sink)
        if confirm:
            await tree.confirm()
        return tree

    @contextmanager
    def suspended(self) -> Iterator[None]:
        links = list(self._busy)
        for link in links:
            link.tell(messages.SUSPEND)
        try:
            yield
        finally:
            for link in links:
                link.tell(messages.RESUME)

    async def _hand_over(self, request: bytes, fds: list[int]) -> KeeperLink:
        while True:
            link = self._idle.pop() if self._idle else await self._free_keeper()
            fresh = not link.jobs
            self._busy.add(link)
            try:
                if fresh:
                    await link.send(self._defaults)
                await link.send(messages.frame(messages.RUN, request), fds)
            except KeeperGone:
                # A keeper that died while idle costs no job.
                self.release(link, reusable=False)
                if fresh:
                    raise Shortage("a new keeper died at once") from None
            except OSError:
                self.release(link, reusable=False)
                raise
            else:
                return link

    async def _free_keeper(self) -> KeeperLink:
        async with self._growing:
            if self._idle:
                return self._idle.pop()
            if self._busy and not leaves_spare(SPARE_AFTER_KEEPERS):
                raise Shortage("too few descriptors are left; raise `ulimit -Hn`")
            wanted = _SPARE_PROCESSES + _SPARE_PROCESSES_PER_JOB * len(self._busy)
            if self._busy and not has_spare_processes(wanted):
                raise Shortage("too few processes are left; raise `ulimit -u`")
            if not (self._wardens and self._wardens[-1].is_alive()):
                try:
                    self._wardens.append(self._new_warden())
                except OSError as error:
                    raise Shortage(f"cannot start {sys.executable}: {error.strerror}") from None
            link = await self._wardens[-1].new_keeper()
            self._busy.add(link)
            return link

    def release(self, link: KeeperLink, *, reusable: bool) -> None:
        self._busy.discard(link)
        if reusable and len(self._idle) < self.spare:
            self._idle.append(link)
        else:
            link.close()

    async def aclose(self) -> None:
        while self._idle:
            self._idle.pop().close()
        for warden in self._wardens:
            await warden.aclose()


def _check_proc() -> None:
    """By the pids of another namespace, keepers would measure and kill the wrong processes."""
    if sys.platform == "linux" and os.path.realpath("/proc/self") != f"/proc/{os.getpid()}":
        raise JobsupError(
            "/proc does not show this PID namespace; mount it, as `unshare --mount-proc` does"
        )


@asynccontextmanager
async def open_backend(
    accounting: Accounting, preload: Preload | None
) -> AsyncIterator[PosixBackend]:
    _check_proc()
    with ExitStack() as at_end:
        if cgroup := take_cgroup(accounting):
            at_end.callback(give_back, cgroup)
        backend = PosixBackend(cgroup, preload)
        try:
            yield backend
        finally:
            await backend.aclose()
