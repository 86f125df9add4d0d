"""One try at one job: the follower that takes its output and its result."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import TYPE_CHECKING

from ...core.follower import Follower
from ...core.handle import JobHandle
from ...job import Job, Result
from ...store.record import Record, record_of
from .plan import Order
from .printer import Output

if TYPE_CHECKING:
    from .batch import Batch


class Attempt(Follower):
    __slots__ = ("_argv", "_batch", "_host", "_slot", "_started_at", "kept", "order", "scratch")

    def __init__(self, batch: Batch, order: Order, scratch: str | None) -> None:
        self._batch = batch
        self.order = order
        self.scratch = scratch
        """Its own temporary directory, in a sandbox."""
        self.kept: Output | None = None
        self._argv = order.argv
        self._host: str | None = batch.host
        self._slot: int | None = None
        self._started_at: float | None = None

    def starting(self, handle: JobHandle) -> Job:
        order = self.order
        order.attempts += 1
        self._slot = handle.slot
        self._started_at = time.time() - handle.age()
        self._batch.started(self)
        job = order.job
        if order.at_start is not None:
            self._argv = order.argv_in(handle.slot or 1)
            job = replace(job, argv=self._argv)
        if self._batch.confinement is not None and self.scratch is not None:
            job = self._batch.confinement.enter(job, self.scratch)
        return job

    def ran_elsewhere(self, host: str | None, started_at: float | None, slot: int | None) -> None:
        self._host, self._started_at, self._slot = host, started_at, slot

    def output(self, stream: int, data: bytes) -> None:
        self._batch.take_output(self, stream, data)

    def finished(self, handle: JobHandle, result: Result) -> Result:
        self._batch.ended(self, result)
        return result

    def record(self, result: Result) -> Record:
        order = self.order
        if self._started_at is None:
            return record_of(order.id, self._argv, result, attempts=order.attempts)
        return record_of(
            order.id,
            self._argv,
            result,
            attempts=order.attempts,
            started_at=round(self._started_at, 6),
            slot=self._slot,
            host=self._host,
        )
