"""Requests whose answer follows from their task: from the cache, a twin, the cluster, or here.

Twins are requests with the same key and limits. Each waits in its own client's queue, so none is
held up by another's backlog. The first to start leads, and the others leave the queue and wait.
"""

from __future__ import annotations

import os
import time
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from ...core.accepted import AcceptedJob, Observer
from ...core.api import Client
from ...job import CANCELLED, NOT_RUN, Job, Result, Verdict
from .causes import Cause, Unfit
from .entries import Failure
from .replies import SETUP, Reply, log, log_job
from .reuse import Hit, Reuse
from .tasks import Task, Tasks

if TYPE_CHECKING:
    from .remote import Dispatch, Remote

# The endings that a task brings on itself. After any other, a twin runs in its own right.
_ITS_OWN = (Verdict.OK, Verdict.FAILED, Verdict.CPU_LIMIT, Verdict.WALL_LIMIT)
_MOST_NOTICES = 100


class Queues(NamedTuple):
    """Those of one connection."""

    local: Client
    remote: Client | None


@dataclass(slots=True)
class Twins:
    leader: Request | None = None
    members: dict[Request, None] = field(default_factory=dict)


class Proving:
    def __init__(self, tasks: Tasks, reuse: Reuse | None, remote: Remote | None) -> None:
        self.reuse = reuse
        self.remote = remote
        self.twins: dict[object, Twins] = {}
        self._tasks = tasks
        self._noticed: set[str] = set()

    def queues(self, local: Client) -> Queues:
        return Queues(local, self.remote.core.client("why3") if self.remote else None)

    async def take(self, job: Job, reply: Reply, queues: Queues) -> bool:
        """See to its reply, unless it may depend on more than its task."""
        try:
            task = await self._tasks.examine(job)
        except Unfit as unfit:
            self.say_once(f"running {os.fsdecode(job.argv[0])} here each time: {unfit}")
            if self.reuse:
                reply.on_end = partial(self.reuse.count_time, unfit.cause, job)
            return False
        if self.remote and not task.may_travel:
            name = os.fsdecode(job.argv[0])
            self.say_once(f"running {name} on this machine only; see --cluster-prover")
        hit = self.reuse.find(task) if self.reuse else None
        if hit and self.reuse and not self.reuse.wants_check():
            result, is_failure = hit.as_result(task), isinstance(hit.entry, Failure)
            log_job("cached failure" if is_failure else "cached", job)
            self.reuse.count_time(Cause.FAILURE_HIT if is_failure else Cause.HIT, job, result)
            reply.reuse(result, is_failure=is_failure)
        else:
            for client in filter(None, queues):
                await client.wait_for_room()
            reply.await_work(Request(self, task, reply, queues, hit))
        return True

    def say_once(self, notice: str) -> None:
        if notice not in self._noticed and len(self._noticed) < _MOST_NOTICES:
            self._noticed.add(notice)
            log.info("%s", notice)


class Request(Observer):
    """One that the cache has not answered. With `cached`, it is a check of that answer.

    It holds the output until the end, so nothing shows of a run that the cluster lost.
    """

    def __init__(
        self, proving: Proving, task: Task, reply: Reply, queues: Queues, cached: Hit | None
    ) -> None:
        self._proving = proving
        self._task = task
        self._reply = reply
        self._queues = queues
        self._cached = cached
        self._accepted: AcceptedJob | None = None
        self._dispatch: Dispatch | None = None
        self._output = bytearray()
        self._began = 0.0
        self._began_unchanged = False
        self._likeness = task.key, task.limits, task.job.limits
        self._twins = proving.twins.setdefault(self._likeness, Twins())
        self._twins.members[self] = None
        if self._twins.leader is None:
            self._queue()

    def cancel(self) -> None:
        if self._accepted:
            self._accepted.cancel()
        else:
            self._leave()
            self._reply.give(CANCELLED)

    def starting(self, accepted: AcceptedJob) -> Job:
        self._twins.leader = self
        self._began = time.monotonic()
        self._began_unchanged = self._task.is_unchanged()
        for twin in list(self._twins.members):
            if twin is not self and (queued := twin._accepted) and not queued.interrupted:
                twin._accepted = None
                queued.cancel()
        # On the cluster it may still wait, and some clients count a prover's time from S.
        return accepted.job if self._dispatch else self._reply.starting(accepted)

    def _started_remotely(self) -> None:
        if self._accepted and self._dispatch:  # Otherwise the word is late.
            self._reply.start()

    def output(self, stream: int, data: bytes) -> None:
        self._output += data

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        if accepted is not self._accepted:
            return result  # It left the queue to wait for a twin.
        led, self._accepted = self._twins.leader is self, None
        output, self._output = bytes(self._output), bytearray()
        shared = None
        if self._dispatch and result.verdict in NOT_RUN and not self._reply.interrupted:
            if result.detail:
                self._proving.say_once(f"running a job of the cluster's here: {result.detail}")
            self._queues = self._queues._replace(remote=None)
            self._queue()
        else:
            self._leave()
            if self._dispatch:
                log_job(f"ran on {self._dispatch.host or 'no worker'}", accepted.job)
                output = self._dispatch.as_if_local(output)
                if self._dispatch.host:
                    self._reply.start()  # Its result may overtake the word of its start.
            whole = replace(result, stdout=output)
            try:
                # Before the reply, upon which the client deletes the task.
                shared = self._learn(whole)
            except Exception as error:
                accepted.blame_observer(error)
            self._reply.finished(accepted, whole)
        if led:
            self._twins.leader = None
            for twin in list(self._twins.members):
                twin._follow(shared)
        return result

    def _learn(self, result: Result) -> Result | None:
        """Return what its twins may be told."""
        task, reuse = self._task, self._proving.reuse
        stopped = result.verdict in NOT_RUN
        sound = not stopped and self._began_unchanged and task.is_unchanged()
        if reuse:
            cause = Cause.STOPPED if stopped else Cause.CHANGED
            # A result leaves out the time stopped by Ctrl-Z, but the prover's own clock does not.
            elapsed = result.wall_seconds if self._dispatch else time.monotonic() - self._began
            as_felt = replace(result, wall_seconds=max(result.wall_seconds, elapsed))
            if sound and self._cached:
                reuse.check(task, self._cached, as_felt)
                cause = Cause.CHECK
            elif sound:
                cause = reuse.keep(task, as_felt)
            reuse.count_time(cause, task.job, result)
        output = task.without_name(result.stdout)
        shares = sound and result.verdict in _ITS_OWN
        return replace(result, stdout=output) if shares and output is not None else None

    def _follow(self, shared: Result | None) -> None:
        if self._accepted:
            return  # It is queued again, or has been cancelled and is about to hear so.
        if shared is None:
            self._queue()
        else:
            self._leave()
            log_job("answered by an identical request", self._task.job)
            self._reply.reuse(replace(shared, stdout=self._task.with_name(shared.stdout)))

    def _queue(self) -> None:
        job, remote, away = self._task.job, self._proving.remote, self._queues.remote
        self._dispatch = (
            remote.dispatch(self._task, self._started_remotely) if remote and away else None
        )
        if self._dispatch and away:
            self._accepted = away.submit_now(job, self, setup=self._dispatch.setup)
        else:
            self._accepted = self._queues.local.submit_now(job, self, setup=SETUP)

    def _leave(self) -> None:
        del self._twins.members[self]
        if not self._twins.members:
            del self._proving.twins[self._likeness]
