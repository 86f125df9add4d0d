"""One job's processes, reached through its keeper."""

from __future__ import annotations

import marshal
import os
import sys
import time
from typing import Protocol

import trio

assert sys.platform != "win32"

from ...base.descriptors import HOST_FAULTS, SHORTAGES
from ...base.units import to_microseconds
from ...job import STDERR, Job, Limits, Result, Verdict
from ...runtime.awake import wait_awake
from ..interface import ChainedTree, HostError, OutputSink, Setup, Shortage, StartError, Usage
from ..verdict import decide_result
from .keeper import messages
from .keeper.cgroup import remove_job
from .link import PATIENCE_SECONDS, KeeperGone, KeeperLink
from .request import RequestWriter
from .strays import kill_session

# Small enough that a whole chain fits in the keeper's socket.
_LARGEST_REQUEST_AHEAD = 1500
# The event loop waits for this, when not even the warden is left to empty a job's cgroup.
_LAST_KILL_SECONDS = 0.5


def _error_for(refusal: messages.Refusal) -> StartError | Shortage:
    if refusal.errno in SHORTAGES:
        return Shortage(refusal.reason)
    is_hosts = refusal.is_hosts or refusal.errno in HOST_FAULTS
    return (HostError if is_hosts else StartError)(refusal.reason)


class Keepers(Protocol):
    """Where a tree's keeper came from."""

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
        self._outcome: Result | StartError | Shortage | None = None
        self._offers: list[bytes] = []
        self._began = time.monotonic()
        self._successor_began = 0.0
        self._usage = Usage()
        self._measured: trio.Event | None = None

    async def confirm(self) -> None:
        with trio.CancelScope(shield=True):
            await self._take_message()
        if isinstance(self._outcome, Exception):
            raise self._outcome

    async def wait(self) -> None:
        while self._outcome is None:
            await self._take_message()

    async def finish(self) -> Result:
        if self._outcome is None:
            self._stop(at_once=False)
            patience = self._limits.grace + PATIENCE_SECONDS
            with trio.CancelScope(shield=True):
                while self._outcome is None:
                    if not (await wait_awake(patience, self._take_message)).done:
                        self._lose("its processes did not die when killed")
        if isinstance(self._outcome, Exception):
            raise self._outcome
        assert self._outcome is not None
        return self._outcome

    async def usage(self) -> Usage:
        if self._outcome is None:
            if self._measured is None:
                self._measured = trio.Event()
                self._link.tell(messages.MEASURE, marshal.dumps(self._link.jobs))
            await self._measured.wait()
        return self._usage

    def kill_now(self) -> None:
        if self._outcome is None:
            self._stop(at_once=True)

    def allow_cpu(self, seconds: float | None) -> None:
        if self._outcome is None:
            self._link.tell(messages.ALLOW_CPU, marshal.dumps(seconds and float(seconds)))

    def offer(self, job: Job, setup: Setup) -> bool:
        if setup.fds or setup.sandbox or setup.launcher or not self._link.takes_ahead:
            return False
        if job.sandbox or job.input is not None:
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
            if read and self._outcome is None:
                self._link.read_nowait()
        except KeeperGone:
            self._lose("its keeper died")
        while self._outcome is None and (frame := self._link.next_frame()):
            self._take(*frame)
        return self._outcome is not None

    def successor(self, job: Job, sink: OutputSink) -> KeptTree:
        return KeptTree(self._backend, self._link, job.limits, sink)

    def lag(self) -> float:
        return time.monotonic() - self._successor_began

    def _stop(self, *, at_once: bool) -> None:
        self._link.tell(messages.STOP, messages.Stop(job=self._link.jobs, at_once=at_once).encode())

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
        elif kind == messages.USED:
            used = messages.Used.decode(body)
            self._note(Usage(round(used.cpu, 6), used.memory, used.peak, used.asleep, used.system))
        elif kind == messages.REFUSED:
            error = _error_for(messages.Refusal.decode(body))
            # In a shortage, the keeper itself takes up some of what is lacking.
            self._end(error, reusable=type(error) is StartError)

    def _note(self, usage: Usage) -> None:
        self._usage = usage
        if self._measured is not None:
            self._measured.set()
            self._measured = None

    def _conclude(self, report: messages.Report) -> None:
        if report.next_began is not None:
            self.has_successor, self._successor_began = True, report.next_began
        code = None if report.status is None else os.waitstatus_to_exitcode(report.status)
        result = decide_result(
            self._limits,
            stopped_for=Verdict(report.stopped_for) if report.stopped_for else None,
            exit_code=code if code is not None and code >= 0 else None,
            signal=-code if code is not None and code < 0 else None,
            cpu_seconds=to_microseconds(report.cpu),
            wall_seconds=to_microseconds(report.wall),
            peak_memory_bytes=report.peak,
            memory_floor=report.floor,
            leftovers=report.leftovers,
            detail=report.detail,
            accounting="cgroup" if self._backend.writer.defaults.cgroup else "sample",
        )
        if self._measured is not None:
            self._note(Usage(result.cpu_seconds, 0, result.peak_memory_bytes))
        self._end(result, reusable=report.reusable)

    def _lose(self, why: str) -> None:
        kill_session(self._link.pid)
        if cgroups := self._backend.writer.defaults.cgroup:
            remove_job(cgroups, self._link.pid, patience=_LAST_KILL_SECONDS)
        result = Result(
            Verdict.LOST,
            cpu_seconds=self._usage.cpu_seconds,
            wall_seconds=round(time.monotonic() - self._began, 6),
            peak_memory_bytes=self._usage.peak_memory_bytes,
            detail=why,
        )
        self._end(result, reusable=False)

    def _end(self, outcome: Result | StartError | Shortage, *, reusable: bool) -> None:
        self._outcome = outcome
        self._note(self._usage)
        if not self.has_successor:
            self._link.recall()
            self._backend.release(self._link, reusable=reusable)
