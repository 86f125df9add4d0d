"""A cluster as the supervisor sees it: somewhere else for a job's tree to be.

Jobs still pass through the local queue, whose slots bound how many are in flight. So pausing,
cancelling and the control commands work as in any batch.
"""

from __future__ import annotations

import importlib.util
import itertools
import os
import pickle
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import trio

from ..core.api import Core
from ..errors import InputError
from ..job import STDERR, STDOUT, Job, Result, Verdict
from ..process.interface import OutputSink, Setup, Tree, Usage
from ..store.record import Launch
from .output import Files, close_all
from .parcel import Parcel

if TYPE_CHECKING:
    from .worker import Report

# In flight for each of the cluster's threads: one running and one ready. Short jobs need more,
# to cover the round trip, so those that ended within the last moment are added.
_PER_THREAD = 2
_MOST_PER_THREAD = 64
_MOMENT_SECONDS = 0.25
# How much of the queue an adaptive cluster is shown, for each thread and at least.
_BACKLOG_PER_THREAD = 8
_LEAST_BACKLOG = 64
_CHUNK = 1 << 18


class RemoteTree:
    """One job on the cluster, and the launcher of that job alone."""

    def __init__(
        self, cluster: Cluster, env: dict[str, str], on_end: Callable[[Launch], None]
    ) -> None:
        self._cluster = cluster
        self._env = env
        self._on_end = on_end
        self._key = next(cluster.keys)
        self._ended = trio.Event()
        self._result = Result(Verdict.CANCELLED)
        self._files: Files = {}

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        cwd = os.path.join(self._cluster.cwd, job.cwd) if job.cwd else self._cluster.cwd
        return self.send(replace(job, cwd=cwd, env=self._env or None), sink, job.limits.grace)

    def send(
        self,
        work: Job | Parcel,
        sink: OutputSink,
        grace: float,
        on_start: Callable[[], None] | None = None,
    ) -> Tree:
        self._sink, self._grace = sink, grace
        if not self._cluster.failed:
            self._cluster.trees[self._key] = self
            need = None if isinstance(work, Job) else work.need
            self._cluster.link.submit(self._key, pickle.dumps(work), need, on_start)
        return self

    async def wait(self) -> None:
        await self._ended.wait()

    async def finish(self) -> Result:
        if self._key in self._cluster.trees:
            self._cluster.link.stop(self._key, self._grace)
            with trio.CancelScope(shield=True):
                await self._ended.wait()
        try:
            for stream, file in self._files.items():
                while chunk := file.read(_CHUNK):
                    self._sink(stream, chunk)
                    await trio.lowlevel.cancel_shielded_checkpoint()
        finally:
            close_all(self._files)
        return self._result

    async def usage(self) -> Usage:
        return Usage()

    def kill_now(self) -> None:
        self._cluster.link.kill_now(self._key)

    def allow_cpu(self, seconds: float | None) -> None:
        raise NotImplementedError("a job on a cluster has no descriptors of ours")

    def end(self, result: Result, launch: Launch, files: Files) -> None:
        self._files = files
        self._on_end(launch)
        for stream, data in ((STDOUT, result.stdout), (STDERR, result.stderr)):
            if data:
                self._sink(stream, data)
        self._result = replace(result, stdout=b"", stderr=b"")
        self._ended.set()


class Cluster:
    def __init__(self, core: Core, address: str) -> None:
        from .dask_link import DaskLink

        soon: Callable[..., None] = trio.lowlevel.current_trio_token().run_sync_soon
        self.link = DaskLink(address, partial(soon, self._resize), partial(soon, self._receive))
        self.cwd = os.getcwd()
        self.keys = itertools.count()
        self.trees: dict[int, RemoteTree] = {}
        self.connected = trio.Event()
        self.failed = False
        self._core = core
        self._threads = 0
        self._slots: dict[tuple[str, int], int] = {}
        self._recent: deque[float] = deque()

    def setup(self, env: dict[str, str], on_end: Callable[[Launch], None]) -> Setup:
        """For one job. `env` is added to the worker's variables: ours would be wrong there."""
        return Setup(launcher=RemoteTree(self, env, on_end))

    def send(
        self,
        parcel: Parcel,
        sink: OutputSink,
        on_start: Callable[[], None],
        on_end: Callable[[Launch], None],
    ) -> Tree:
        """For a launcher's `start`. Word of a start may come more than once, or after the end."""
        soon = trio.lowlevel.current_trio_token().run_sync_soon
        return RemoteTree(self, {}, on_end).send(parcel, sink, 0, partial(soon, on_start))

    async def keep_link(self) -> None:
        try:
            # Cancelled jobs are stopped through the link, so it ends last.
            with trio.CancelScope(shield=True):
                await trio.to_thread.run_sync(self.link.run)
        finally:
            self.failed = True
            self._core.paused = True
            while self.trees:
                lost = Result(Verdict.LOST, detail="the cluster could not be used")
                self.trees.popitem()[1].end(lost, Launch(), {})

    def _resize(self, threads: int) -> None:
        self._threads = threads
        self._adjust()
        core, shown = self._core, max(_BACKLOG_PER_THREAD * threads, _LEAST_BACKLOG)
        # Short jobs are in flight in numbers already, and a fixed -j would leave new workers idle.
        hidden = core.paused or core.parallel_is_chosen or len(self._recent) > 4 * threads
        self.link.backlog = 0 if hidden else min(core.statistics().queued, shown)
        self.connected.set()

    def _adjust(self) -> None:
        while self._recent and self._recent[0] < trio.current_time() - _MOMENT_SECONDS:
            self._recent.popleft()
        threads = self._threads or 1
        wanted = _PER_THREAD * threads + len(self._recent)
        self._core.set_default_parallel(min(wanted, _MOST_PER_THREAD * threads))

    def _receive(self, key: int, report: Report, files: Files) -> None:
        if tree := self.trees.pop(key, None):
            slot = report.place and self._slots.setdefault(report.place, len(self._slots) + 1)
            tree.end(report.result, Launch(report.started_at, slot, report.host), files)
            self._recent.append(trio.current_time())
            self._adjust()
        else:
            close_all(files)


@asynccontextmanager
async def open_cluster(core: Core, address: str) -> AsyncIterator[Cluster]:
    """Losing the cluster cancels the block, and raises JobsupError."""
    if importlib.util.find_spec("distributed") is None:
        raise InputError("--cluster needs Dask; install jobsup with its `cluster` extra")
    cluster = Cluster(core, address)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(cluster.keep_link)
        try:
            await cluster.connected.wait()
            yield cluster
        finally:
            cluster.link.close()
