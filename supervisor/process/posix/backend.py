"""Starting jobs under keepers, and keeping those that are idle."""

from __future__ import annotations

import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

import trio

assert sys.platform != "win32"

from ...job import Job
from ..interface import OutputSink, Setup, StartError, Tree
from ..sandbox import sandbox_rules
from .keeper import messages
from .link import KeeperGone, KeeperLink, WardenLink
from .request import RequestWriter
from .tree import KeptTree
from .watchdog import Watchdog


class PosixBackend:
    def __init__(self) -> None:
        self.spare = 1
        self.watchdog = Watchdog()
        self.writer = RequestWriter()
        self._defaults = messages.frame(messages.DEFAULTS, self.writer.defaults.encode())
        self._idle: list[KeeperLink] = []
        self._wardens = [WardenLink()]

    async def start(self, job: Job, setup: Setup, sink: OutputSink, *, confirm: bool) -> Tree:
        fds = [*setup.fds.values()]
        try:
            request = self.writer.request(job, setup)
            request.confirm = confirm
            with ExitStack() as until_sent:
                if setup.sandbox is not None:
                    ruleset, rules = until_sent.enter_context(sandbox_rules(setup.sandbox))
                    request.sandbox = rules.encode()
                    fds.append(ruleset)
                link = await self._hand_over(request.encode(), fds)
        except (OSError, ValueError, TypeError) as error:
            raise StartError(f"cannot run {job.argv[0]!s}: {error}") from None
        tree = KeptTree(self, link, job.limits, sink)
        if confirm:
            await tree.confirm()
        return tree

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
    backend = PosixBackend()
    try:
        async with trio.open_nursery() as nursery:
            nursery.start_soon(backend.watchdog.run)
            yield backend
            nursery.cancel_scope.cancel()
    finally:
        await backend.aclose()
