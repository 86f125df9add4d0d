"""One job's processes, reached through its keeper."""

from __future__ import annotations

import marshal
import os
import sys
import time
from typing import Protocol

import trio

assert sys.platform != "win32"

from ...job import STDERR, Job, Limits, Result, Verdict
from ..interface import ChainedTree, OutputSink, Setup, StartError, Usage
from ..verdict import decide_result
from .keeper import messages
from .link import PATIENCE_SECONDS, KeeperGone, KeeperLink
from .request import RequestWriter
from .watchdog import UNMEASURED, Watch, Watchdog

# Small enough that a whole chain fits in the keeper's socket.
_LARGEST_REQUEST_AHEAD = 1500


class Keepers(Protocol):
    """Where a tree's keeper came from."""

    watchdog: Watchdog
    writer: RequestWriter

    def release(self, link: KeeperLink, *, reusable: bool) -> None: ...


class KeptTree(ChainedTree):
    def __init__(
        self, backend: Keepers, link: KeeperLink, limits: Limits, sink: OutputSink
    ) -> None:
        link.jobs += 1
        self.has_successor = False
        self._backend = backend
        self._link = link
        self._limits = limits
        self._sink = sink
        self._cause: Verdict | None = None
        self._result: Result | None = None
        self._offers: list[bytes] = []
        self._began = time.monotonic()
        self._successor_began = 0.0
        # Only from `wait` on: until then the keeper may already be running a later job.
        self._watch: Watch | None = None

    async def confirm(self) -> None:
        with trio.CancelScope(shield=True):
            await self._take_message()
        if self._result is not None and self._result.verdict is Verdict.START_FAILED:
            raise StartError(self._result.detail)

    async def wait(self) -> None:
        if self._result is None and self._watch is None:
            self._watch = Watch(self._link.pid, self._link.past_cpu, self._limits, self._stop)
            self._backend.watchdog.add(self._watch)
        while self._result is None:
            await self._take_message()

    async def finish(self, cause: Verdict) -> Result:
        if self._result is None:
            self._stop(cause)
            with trio.move_on_after(PATIENCE_SECONDS, shield=True):
                await self.wait()
        return self._result or self._lose("its processes did not die when killed")

    def usage(self) -> Usage:
        return self._backend.watchdog.measure(self._watch) if self._watch else UNMEASURED

    def offer(self, job: Job, setup: Setup) -> bool:
        if setup.fds or setup.sandbox or setup.launcher or not self._link.takes_ahead:
            return False
        try:
            request = self._backend.writer.request(job, setup).encode()
        except (ValueError, TypeError):
            return False  # It fails to start in its turn.
        if len(request) > _LARGEST_REQUEST_AHEAD:
            return False
        self._offers.append(request)
        return True

    def send_offers(self) -> None:
        if self._offers:
            self._link.send_ahead(self._offers)
            self._offers = []

    def recall(self) -> int:
        return self._link.recall()

    def catch_up(self, *, read: bool) -> bool:
        try:
            if read and self._result is None:
                self._link.read_nowait()
        except KeeperGone:
            self._lose("its keeper died")
        while self._result is None and (frame := self._link.next_frame()):
            self._take(*frame)
        return self._result is not None

    def successor(self, job: Job, sink: OutputSink) -> KeptTree:
        return KeptTree(self._backend, self._link, job.limits, sink)

    def lag(self) -> float:
        return time.monotonic() - self._successor_began

    def _stop(self, cause: Verdict) -> None:
        if self._cause is None:
            self._cause = cause
            age = self._limits.wall if cause is Verdict.WALL_LIMIT else 0
            body = messages.Stop(job=self._link.jobs, verdict=cause.value, age=age or 0).encode()
            try:
                self._link.send_nowait(messages.frame(messages.STOP, body))
            except KeeperGone:
                pass  # The next read reports it.

    async def _take_message(self) -> None:
        try:
            kind, body = await self._link.receive()
        except KeeperGone:
            self._lose("its keeper died")
        else:
            self._take(kind, body)

    def _take(self, kind: int, body: bytes) -> None:
        if kind <= STDERR:
            self._sink(kind, body)
        elif kind == messages.ENDED:
            self._conclude(messages.Report.decode(body))
        elif kind == messages.REFUSED:
            self._end(Result(Verdict.START_FAILED, detail=marshal.loads(body)), reusable=True)

    def _conclude(self, report: messages.Report) -> None:
        if report.next_began is not None:
            self.has_successor, self._successor_began = True, report.next_began
        if sys.platform == "linux":  # macOS does not show the time of reaped children.
            self._link.past_cpu += report.cpu
        code = None if report.status is None else os.waitstatus_to_exitcode(report.status)
        seen = self._watch.usage if self._watch else UNMEASURED
        result = decide_result(
            self._limits,
            stopped_for=Verdict(report.stopped_for) if report.stopped_for else None,
            exit_code=code if code is not None and code >= 0 else None,
            signal=-code if code is not None and code < 0 else None,
            cpu_seconds=round(max(report.cpu, seen.cpu_seconds), 6),
            wall_seconds=round(report.wall, 6),
            peak_memory_bytes=max(report.peak, seen.peak_memory_bytes),
            memory_floor=report.floor,
        )
        self._end(result, reusable=report.reusable)

    def _lose(self, why: str) -> Result:
        from .strays import kill_session

        kill_session(self._link.pid)
        seen = self._watch.usage if self._watch else UNMEASURED
        result = Result(
            Verdict.LOST,
            cpu_seconds=seen.cpu_seconds,
            wall_seconds=round(time.monotonic() - self._began, 6),
            peak_memory_bytes=seen.peak_memory_bytes,
            detail=why,
        )
        self._end(result, reusable=False)
        return result

    def _end(self, result: Result, *, reusable: bool) -> None:
        self._result = result
        if self._watch is not None:
            self._backend.watchdog.remove(self._watch)
        if not self.has_successor:
            self._link.recall()
            self._backend.release(self._link, reusable=reusable)
