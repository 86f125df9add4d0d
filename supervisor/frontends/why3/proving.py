"""Requests whose answer follows from their task: from the cache, from a twin, or from a prover.

Twins are requests with the same key and limits. Each waits in its own client's queue, so none is
held up by another's backlog. The first to start leads, and the others leave the queue and wait.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace

from ...core.accepted import AcceptedJob, Observer
from ...core.api import Client
from ...job import CANCELLED, Job, Result, Verdict
from .entries import MAX_OUTPUT_BYTES, Answer
from .replies import SETUP, Reply, log, log_job
from .reuse import Reuse
from .tasks import Task, Tasks, Unfit

# The endings that a task brings on itself. After any other, a twin runs in its own right.
_ITS_OWN = (Verdict.OK, Verdict.FAILED, Verdict.CPU_LIMIT, Verdict.WALL_LIMIT)
_MOST_NOTICES = 100


@dataclass(slots=True)
class Twins:
    leader: Request | None = None
    members: dict[Request, None] = field(default_factory=dict)


class Proving:
    def __init__(self, tasks: Tasks, reuse: Reuse) -> None:
        self.reuse = reuse
        self.twins: dict[object, Twins] = {}
        self._tasks = tasks
        self._noticed: set[tuple[str, str]] = set()

    async def take(self, job: Job, reply: Reply, client: Client) -> bool:
        """See to its reply, unless it may depend on more than its task."""
        try:
            task = await self._tasks.examine(job)
        except Unfit as cause:
            notice = os.fsdecode(job.argv[0]), str(cause)
            if notice not in self._noticed and len(self._noticed) < _MOST_NOTICES:
                self._noticed.add(notice)
                log.info("not caching %s: %s", *notice)
            return False
        answer = self.reuse.find(task)
        if answer and not self.reuse.wants_check():
            log_job("cached", job)
            output = task.with_name(answer.output)
            reply.reuse(Result(Verdict.OK, exit_code=0, cpu_seconds=answer.seconds, stdout=output))
        else:
            await client.wait_for_room()
            reply.await_work(Request(self, task, reply, client, answer))
        return True


class Request(Observer):
    """One that the cache has not answered. With `cached`, it is a check of that answer."""

    def __init__(
        self, proving: Proving, task: Task, reply: Reply, client: Client, cached: Answer | None
    ) -> None:
        self._proving = proving
        self._task = task
        self._reply = reply
        self._client = client
        self._cached = cached
        self._accepted: AcceptedJob | None = None
        self._output: bytearray | None = bytearray()
        self._likeness = task.key, task.seconds, task.job.limits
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
        for twin in list(self._twins.members):
            if twin is not self and (queued := twin._accepted) and not queued.interrupted:
                twin._accepted = None
                queued.cancel()
        return self._reply.starting(accepted)

    def output(self, stream: int, data: bytes) -> None:
        self._reply.output(stream, data)
        if self._output is not None:
            self._output += data
            if len(self._output) > MAX_OUTPUT_BYTES:
                self._output = None

    def finished(self, accepted: AcceptedJob, result: Result) -> Result:
        if accepted is not self._accepted:
            return result  # It left the queue to wait for a twin.
        led, self._accepted = self._twins.leader is self, None
        self._leave()
        shared = None
        try:
            # Before the reply, upon which the client deletes the task.
            if led and self._output is not None and result.verdict in _ITS_OWN:
                shared = self._learn(replace(result, stdout=bytes(self._output)))
        finally:
            result = self._reply.finished(accepted, result)
            if led:
                self._twins.leader = None
                for twin in list(self._twins.members):
                    twin._follow(shared)
        return result

    def _learn(self, result: Result) -> Result | None:
        """Return what its twins may be told."""
        task, reuse = self._task, self._proving.reuse
        if not task.is_unchanged():
            return None
        if self._cached:
            reuse.check(task, self._cached, result)
        else:
            reuse.keep(task, result)
        output = task.without_name(result.stdout)
        return None if output is None else replace(result, stdout=output)

    def _follow(self, shared: Result | None) -> None:
        if self._accepted:
            return  # It has been cancelled, and is about to hear so.
        if shared is None:
            self._queue()
        else:
            self._leave()
            log_job("answered by an identical request", self._task.job)
            self._reply.reuse(replace(shared, stdout=self._task.with_name(shared.stdout)))

    def _queue(self) -> None:
        self._accepted = self._client.submit_now(self._task.job, self, setup=SETUP)

    def _leave(self) -> None:
        del self._twins.members[self]
        if not self._twins.members:
            del self._proving.twins[self._likeness]
