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

from ..job import Job, Limits
from .backend import OutputSink, Setup, StartError, Tree
from .keeper import messages
from .kept_tree import KeptTree
from .link import KeeperGone, KeeperLink, WardenLink
from .sandbox import Rules, sandbox_rules
from .watchdog import Watchdog

# Limits above these overflow the kernel's arithmetic, and could never be reached anyway.
_UNREACHABLE_BYTES = 1 << 62
_UNREACHABLE_SECONDS = 1 << 32


def _encode_env(env: Mapping[str, str]) -> dict[bytes, bytes]:
    encoded = {os.fsencode(name): os.fsencode(value) for name, value in env.items()}
    for name in encoded:
        if not name or b"=" in name:
            raise ValueError(f"{os.fsdecode(name)!r} cannot name an environment variable")
    return encoded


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
        # A job mostly has the same rlimits as the one before.
        self._last: tuple[Limits | None, Setup | None, list[tuple[int, int]]] = None, None, []
        self._idle: list[KeeperLink] = []
        self._wardens = [WardenLink()]

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        fds = [*setup.fds.values()]
        try:
            if setup.sandbox is None:
                link = await self._hand_over(self.encode(job, setup, confirm, None), fds)
            else:
                with sandbox_rules(setup.sandbox) as (ruleset, rules):
                    request = self.encode(job, setup, confirm, rules)
                    link = await self._hand_over(request, [*fds, ruleset])
        except (OSError, ValueError, TypeError) as error:
            raise StartError(f"cannot run {job.argv[0]!s}: {error}") from None
        tree = KeptTree(self, link, job.limits, sink)
        if confirm:
            await tree.confirm()
        return tree

    def encode(self, job: Job, setup: Setup, confirm: bool, rules: Rules | None) -> bytes:
        if self._last[0] is not job.limits or self._last[1] is not setup:
            self._last = job.limits, setup, _rlimits(job.limits, setup.rlimits)
        request = (
            list(map(os.fsencode, job.argv)),
            None if job.cwd is None else os.path.join(self._cwd, os.fsencode(job.cwd)),
            None if job.env is None else _encode_env(job.env),
            None if job.stdin is None else os.fsencode(job.stdin),
            list(setup.fds),
            self._last[2],
            int(job.limits.output or _UNREACHABLE_BYTES),
            setup.merge_stderr,
            confirm,
            rules,
        )
        return marshal.dumps(request)

    async def _hand_over(self, request: bytes, fds: list[int]) -> KeeperLink:
        while True:
            fresh = not self._idle
            link = await self._new_keeper() if fresh else self._idle.pop()
            try:
                if fresh:
                    await link.send(self._defaults)
                await link.send(messages.frame(messages.RUN, request), fds)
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
