"""The POSIX back end: each job runs under a keeper, which is then kept for the next."""

from __future__ import annotations

import marshal
import math
import os
import resource
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

import trio

assert sys.platform != "win32"

from ..job import Job, Limits, Result, Verdict
from .backend import STDERR, OutputSink, Setup, StartError, Tree, Usage
from .keeper import messages
from .link import PATIENCE_SECONDS, KeeperGone, KeeperLink, WardenLink
from .sandbox import Rules, sandbox_rules
from .verdict import judge
from .watchdog import Watch, Watchdog

# Limits above these overflow the kernel's arithmetic, and could never be reached anyway.
_UNREACHABLE_BYTES = 1 << 62
_UNREACHABLE_SECONDS = 1 << 32


class KeptTree:
    """One job's processes, reached through its keeper."""

    __slots__ = ("_backend", "_cause", "_limits", "_link", "_result", "_sink", "_watch")

    def __init__(
        self, backend: PosixBackend, link: KeeperLink, limits: Limits, sink: OutputSink
    ) -> None:
        self._backend = backend
        self._link = link
        self._limits = limits
        self._sink = sink
        self._cause: Verdict | None = None
        self._result: Result | None = None
        self._watch = Watch(link.pid, link.past_cpu, limits, self._stop)
        backend.watchdog.add(self._watch)

    async def confirm(self) -> None:
        with trio.CancelScope(shield=True):
            await self._take_message()
        if self._result is not None and self._result.verdict is Verdict.START_FAILED:
            raise StartError(self._result.detail)

    async def wait(self) -> None:
        while self._result is None:
            await self._take_message()

    async def finish(self, cause: Verdict) -> Result:
        if self._result is None:
            self._stop(cause)
            with trio.move_on_after(PATIENCE_SECONDS, shield=True):
                await self.wait()
        return self._result or self._lose("its processes did not die when killed")

    def usage(self) -> Usage:
        return self._backend.watchdog.measure(self._watch)

    def _stop(self, cause: Verdict) -> None:
        if self._cause is None:
            self._cause = cause
            age = self._limits.wall if cause is Verdict.WALL_LIMIT else 0
            try:
                self._link.send_nowait(messages.frame(messages.STOP, marshal.dumps(age)))
            except KeeperGone:
                pass  # The next read reports it.

    async def _take_message(self) -> None:
        try:
            kind, body = await self._link.receive()
        except KeeperGone:
            self._lose("its keeper died")
            return
        if kind <= STDERR:
            self._sink(kind, body)
        elif kind == messages.ENDED:
            self._conclude(body)
        elif kind == messages.REFUSED:
            self._end(Result(Verdict.START_FAILED, detail=marshal.loads(body)), reusable=True)

    def _conclude(self, report: bytes) -> None:
        how, status, cpu, wall, peak, floor, reusable = marshal.loads(report)
        if sys.platform == "linux":  # macOS does not show the time of reaped children.
            self._link.past_cpu += cpu
        stopped_for = None
        if how == messages.BY_OUTPUT:
            stopped_for = Verdict.OUTPUT_LIMIT
        elif how == messages.BY_REQUEST:
            stopped_for = self._cause
        # There is no status when the first process changed its user and could not be killed.
        code = None if status is None else os.waitstatus_to_exitcode(status)
        seen = self._watch.usage
        result = judge(
            self._limits,
            stopped_for=stopped_for,
            exit_code=code if code is not None and code >= 0 else None,
            signal=-code if code is not None and code < 0 else None,
            cpu_seconds=round(max(cpu, seen.cpu_seconds), 6),
            wall_seconds=round(wall, 6),
            peak_memory_bytes=max(peak, seen.peak_memory_bytes),
            memory_floor=floor,
        )
        self._end(result, reusable=reusable)

    def _lose(self, why: str) -> Result:
        from .strays import kill_session

        kill_session(self._link.pid)
        seen = self._watch.usage
        result = Result(
            Verdict.LOST,
            cpu_seconds=seen.cpu_seconds,
            wall_seconds=round(trio.current_time() - self._watch.began, 6),
            peak_memory_bytes=seen.peak_memory_bytes,
            detail=why,
        )
        self._end(result, reusable=False)
        return result

    def _end(self, result: Result, *, reusable: bool) -> None:
        self._result = result
        self._backend.watchdog.remove(self._watch)
        self._backend.release(self._link, reusable=reusable)


def _encode_env(env: Mapping[str, str]) -> dict[bytes, bytes]:
    return {os.fsencode(name): os.fsencode(value) for name, value in env.items()}


def _rlimits(limits: Limits, extra: Mapping[int, int]) -> list[tuple[int, int]]:
    wanted = dict(extra)
    if limits.cpu is not None and limits.cpu < _UNREACHABLE_SECONDS:
        # The watchdog acts first. This holds when the supervisor is suspended, and is a second
        # late because the kernel's coarser count could otherwise kill a job under its limit.
        wanted[resource.RLIMIT_CPU] = math.ceil(limits.cpu) + 1
    if limits.address_space is not None and limits.address_space < _UNREACHABLE_BYTES:
        wanted[resource.RLIMIT_AS] = int(limits.address_space)
    if wanted and resource.getrlimit(resource.RLIMIT_CORE)[0]:
        wanted[resource.RLIMIT_CORE] = 0
    for kind, value in wanted.items():
        hard = resource.getrlimit(kind)[1]
        if hard != resource.RLIM_INFINITY and not 0 <= value <= hard:
            wanted[kind] = hard
    return list(wanted.items())


class PosixBackend:
    def __init__(self, watchdog: Watchdog) -> None:
        self.spare = 1
        self.watchdog = watchdog
        self._cwd = os.getcwdb()
        self._defaults = messages.frame(
            messages.DEFAULTS, marshal.dumps((self._cwd, dict(os.environb)))
        )
        self._idle: list[KeeperLink] = []
        self._wardens = [WardenLink()]

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        fds = [*setup.fds.values()]
        try:
            if setup.sandbox is None:
                link = await self._hand_over(self._request(job, setup, confirm, None), fds)
            else:
                with sandbox_rules(setup.sandbox) as (ruleset, rules):
                    request = self._request(job, setup, confirm, rules)
                    link = await self._hand_over(request, [*fds, ruleset])
        except (OSError, ValueError, TypeError) as error:
            raise StartError(f"cannot run {job.argv[0]!s}: {error}") from None
        tree = KeptTree(self, link, job.limits, sink)
        if confirm:
            await tree.confirm()
        return tree

    def _request(self, job: Job, setup: Setup, confirm: bool, rules: Rules | None) -> bytes:
        request = (
            list(map(os.fsencode, job.argv)),
            None if job.cwd is None else os.path.join(self._cwd, os.fsencode(job.cwd)),
            None if job.env is None else _encode_env(job.env),
            None if job.stdin is None else os.fsencode(job.stdin),
            list(setup.fds),
            _rlimits(job.limits, setup.rlimits),
            int(job.limits.output or _UNREACHABLE_BYTES),
            setup.merge_stderr,
            confirm,
            rules,
        )
        return messages.frame(messages.RUN, marshal.dumps(request))

    async def _hand_over(self, request: bytes, fds: list[int]) -> KeeperLink:
        while True:
            fresh = not self._idle
            link = await self._new_keeper() if fresh else self._idle.pop()
            try:
                if fresh:
                    await link.send(self._defaults)
                await link.send(request, fds)
            except KeeperGone:
                # A keeper that died while idle costs no job.
                link.close()
                if fresh:
                    raise StartError("a new keeper died at once") from None
            except OSError:
                link.close()
                raise
            else:
                return link

    async def _new_keeper(self) -> KeeperLink:
        if not self._wardens[-1].is_alive():
            self._wardens.append(WardenLink())
        return await self._wardens[-1].new_keeper()

    def release(self, link: KeeperLink, *, reusable: bool) -> None:
        if reusable and len(self._idle) < self.spare:
            self._idle.append(link)
        else:
            link.close()

    async def aclose(self) -> None:
        while self._idle:
            self._idle.pop().close()
        for warden in self._wardens:
            await warden.aclose()


@asynccontextmanager
async def open_backend() -> AsyncIterator[PosixBackend]:
    backend = PosixBackend(Watchdog())
    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(backend.watchdog.run)
            yield backend
            nursery.cancel_scope.cancel()
    finally:
        await backend.aclose()
