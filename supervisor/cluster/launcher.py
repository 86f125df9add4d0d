"""A cluster as the supervisor sees it: somewhere else for a job's tree to be.

Jobs still pass through the local queue, whose slots bound how many are in flight. So pausing,
cancelling and the control commands work as in any batch.
"""

from __future__ import annotations

import importlib.util
import itertools
import os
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
from ..process.interface import HostError, OutputSink, Setup, Tree, Usage
from ..store.record import Launch
from .options import BATCH_SYSTEMS, ClusterOptions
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
OnEnd = Callable[[Launch], None]


class RemoteTree:
    """One job on the cluster, and the launcher of that job alone."""

    def __init__(self, cluster: Cluster, env: dict[str, str], on_end: OnEnd) -> None:
        """`env` is added to the worker's variables: ours would be wrong there."""
        self._cluster, self._env, self._on_end = cluster, env, on_end
        self._key = next(cluster.keys)
        self._ended = trio.Event()
        self._result = Result(Verdict.CANCELLED)
        self._files: Files = {}
        self._grace = 0.0

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        if why := self._cluster.link.obstacle(job):
            raise HostError(why)
        cwd = os.path.join(self._cluster.cwd, job.cwd) if job.cwd else self._cluster.cwd
        self._grace = job.limits.grace
        return self.send(replace(job, cwd=cwd, env=self._env or None), sink, None)

    def send(self, work: Job | Parcel, sink: OutputSink, begun: Callable[[], None] | None) -> Tree:
        """`begun` hears of a parcel's start, perhaps more than once, or after its end."""
        self._sink, on_start = sink, begun and partial(self._cluster.soon, begun)
        if not self._cluster.failed:
            self._cluster.trees[self._key] = self
            self._cluster.link.submit(self._key, work, on_start)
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
    def __init__(self, core: Core, options: ClusterOptions) -> None:
        from .dask_link import DaskLink

        soon: Callable[..., None] = trio.lowlevel.current_trio_token().run_sync_soon
        self.link = DaskLink(options, partial(soon, self._resize), partial(soon, self._receive))
        self.soon, self.cwd = soon, os.getcwd()
        self.keys = itertools.count()
        self.trees: dict[int, RemoteTree] = {}
        self.connected = trio.Event()
        self.failed = False
        self._core = core
        self._threads = 1
        self._slots: dict[tuple[str, int], int] = {}
        self._recent: deque[float] = deque()

    def setup(self, env: dict[str, str], on_end: OnEnd) -> Setup:
        return Setup(launcher=RemoteTree(self, env, on_end))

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
        self._threads = threads or 1
        self._adjust()
        core, shown = self._core, max(_BACKLOG_PER_THREAD * threads, _LEAST_BACKLOG)
        # Short jobs are in flight in numbers already, and a fixed -j would leave new workers idle.
        hidden = core.paused or core.parallel_is_chosen or len(self._recent) > 4 * threads
        self.link.backlog = 0 if hidden else min(core.statistics().queued, shown)
        self.connected.set()

    def _adjust(self) -> None:
        while self._recent and self._recent[0] < trio.current_time() - _MOMENT_SECONDS:
            self._recent.popleft()
        wanted = _PER_THREAD * self._threads + len(self._recent)
        self._core.set_default_parallel(min(wanted, _MOST_PER_THREAD * self._threads))

    def _receive(self, key: int, report: Report, files: Files) -> None:
        if tree := self.trees.pop(key, None):
            slot = report.place and self._slots.setdefault(report.place, len(self._slots) + 1)
            tree.end(report.result, Launch(report.started_at, slot, report.host), files)
            self._recent.append(trio.current_time())
            self._adjust()
        else:
            close_all(files)


@asynccontextmanager
async def open_cluster(core: Core, options: ClusterOptions) -> AsyncIterator[Cluster]:
    """Losing the cluster cancels the block, and raises JobsupError."""
    needed = "dask_jobqueue" if options.cluster in BATCH_SYSTEMS else "distributed"
    if importlib.util.find_spec(needed) is None:
        raise InputError(f"--cluster needs {needed}; install jobsup with its `cluster` extra")
    cluster = Cluster(core, options)
    async with trio.open_nursery() as nursery:
        nursery.start_soon(cluster.keep_link)
        try:
            await cluster.connected.wait()
            yield cluster
        finally:
            cluster.link.close()
