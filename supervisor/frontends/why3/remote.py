"""Provers on a Dask cluster: a task travels to a worker that has the very same prover."""

from __future__ import annotations

import functools
import os
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

import trio

from ...cluster.launcher import Cluster, RemoteTree, open_cluster
from ...cluster.options import ClusterOptions
from ...cluster.parcel import Unpacked, Unsuited
from ...core.api import Client, Core, open_core
from ...errors import sole_error
from ...job import Job, Limits
from ...process.interface import OutputSink, Setup, StartError, Tree
from .programs import Programs, find_program
from .replies import SETUP, log
from .tasks import Task

_RETRY_SECONDS = 30
_programs_of_worker = functools.cache(Programs)


def _need_of(task: Task) -> str:
    return f"{task.program.digest} {os.fsdecode(task.job.argv[0])}"


@dataclass(frozen=True)
class TaskParcel:
    need: str
    digest: str
    argv: tuple[bytes, ...]
    limits: Limits
    name: bytes
    content: bytes
    is_stdin: bool

    async def unpack(self, client: Client, folder: Path, env: dict[str, str]) -> Unpacked:
        # The same for every job, so that a prover is read only once.
        cwd = os.fsencode(folder.parent)
        name = os.path.basename(self.argv[0])
        for called in (self.argv[0], name):
            if (found := find_program(called, cwd, env)) is None:
                continue
            program = await _programs_of_worker(client).look_at(found.path, cwd, env)
            if program.digest == self.digest:
                break
        else:
            raise Unsuited(f"lacks the same {os.fsdecode(name)}, with the same libraries")

        def still_suited() -> bool:
            return program.is_unchanged() and find_program(called, cwd, env) == found

        (task := folder / os.fsdecode(self.name)).write_bytes(self.content)
        stdin = task if self.is_stdin else None
        job = Job((called, *self.argv[1:]), limits=self.limits, cwd=folder, env=env, stdin=stdin)
        return Unpacked(job, SETUP, still_suited)


class Dispatch:
    """The launcher of one task. It reads the file only when the job leaves the queue."""

    def __init__(self, remote: Remote, task: Task, on_start: Callable[[], None]) -> None:
        self._on_start = on_start
        self._remote = remote
        self._task = task
        self._name = b"why_%b%b" % (os.urandom(8).hex().encode(), os.path.splitext(task.path)[1])
        self.setup = Setup(launcher=self)
        self.host: str | None = None

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        task, cluster = self._task, self._remote.cluster
        if cluster is None or (content := task.content()) is None:
            raise StartError("the cluster has gone, or the task has changed")
        argv = [*map(os.fsencode, job.argv)]
        if b"/" in argv[0]:
            argv[0] = os.path.join(os.fsencode(job.cwd or os.getcwd()), argv[0])
        if task.file_at is not None:
            argv[task.file_at] = self._name
        parcel = TaskParcel(
            need=_need_of(task),
            digest=task.program.digest,
            argv=tuple(argv),
            limits=job.limits,
            name=self._name,
            content=content,
            is_stdin=task.file_at is None,
        )
        tree = RemoteTree(cluster, {}, lambda place: setattr(self, "host", place.host))
        return tree.send(parcel, sink, self._on_start)

    def as_if_local(self, output: bytes) -> bytes:
        task = self._task
        at = task.file_at
        return output if at is None else output.replace(self._name, os.fsencode(task.job.argv[at]))


class Remote:
    """The cluster has a queue of its own, so that -j remains the bound for this machine."""

    def __init__(self, core: Core, local: Core) -> None:
        self.core = core
        self.cluster: Cluster | None = None
        self._local = local
        self._is_lost = False

    def dispatch(self, task: Task, on_start: Callable[[], None]) -> Dispatch | None:
        """None if it is to run here."""
        # A pause holds only the local queue.
        if self._is_lost or not task.may_travel or self._local.paused:
            return None
        if self.cluster and self.cluster.link.roster.obstacle(_need_of(task)):
            return None
        return Dispatch(self, task, on_start)

    async def keep_connected(self, options: ClusterOptions, scope: trio.CancelScope) -> None:
        with scope:
            while True:
                try:
                    async with open_cluster(self.core, options) as self.cluster:
                        if self._is_lost:
                            log.info("using the cluster again")
                        self._is_lost = self.core.paused = False
                        await trio.sleep_forever()
                # Whatever it is, the clients must still be answered.
                except* Exception as errors:
                    if not self._is_lost:
                        log.warning("%s; running provers locally", sole_error(errors))
                self.cluster, self._is_lost = None, True
                for accepted in list(self.core.jobs()):
                    accepted.cancel()
                await trio.sleep(_RETRY_SECONDS)


@asynccontextmanager
async def open_remote(local: Core, options: ClusterOptions) -> AsyncIterator[Remote]:
    """It connects in the background, and jobs wait for that."""
    # Clients stop their jobs through the cluster, so it ends after them.
    scope = trio.CancelScope(shield=True)
    async with open_core() as core, trio.open_nursery() as nursery:
        core.paused = True
        remote = Remote(core, local)
        nursery.start_soon(remote.keep_connected, options, scope)
        try:
            yield remote
        finally:
            scope.cancel()
