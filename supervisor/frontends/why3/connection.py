"""One Why3 client: its requests become jobs, here or on a shared server."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import trio

from ...core.api import Core
from ...job import CANCELLED, Job, Limits
from ...transport.lines import LineTooLong
from . import wire
from .config import Why3Config
from .outputs import ClientFiles, new_file_name
from .replies import SETUP, Replies, Reply, log

if TYPE_CHECKING:
    from .proving import Proving
    from .relay import Relay

# When the server stops, how long a client has to collect its last results.
_FAREWELL_SECONDS = 0.3


def _limits(config: Why3Config, timeout: float | None, memory: int | None) -> Limits:
    wall = timeout * config.wall_factor if timeout and config.wall_factor else math.inf
    return Limits(
        cpu=timeout,
        wall=wall if wall < math.inf else None,
        address_space=memory,
        output=config.output_limit,
        linger=0,
    )


@dataclass(frozen=True)
class Server:
    """What the connections of one server have in common."""

    core: Core
    config: Why3Config
    folders: list[bytes]
    """For output files."""
    proving: Proving | None
    """With a cache or a cluster."""
    relayed: set[Connection] = field(default_factory=set)
    """The connections that come from a relay."""


class Connection:
    def __init__(self, server: Server, stream: trio.abc.Stream) -> None:
        self._server = server
        self._stream = stream
        self._replies = Replies(ClientFiles(server.folders, new_file_name()))
        self._limits = functools.lru_cache(16)(functools.partial(_limits, server.config))
        # Queued commands differ in one or two words, and can share the rest.
        self._shared = functools.lru_cache(64)(bytes)
        self._client = server.core.client("why3")
        self._queues = server.proving.queues(self._client) if server.proving else None
        self._reader = wire.RequestReader()
        self._received: Iterator[wire.Request] = iter(())
        self._reading = trio.CancelScope()
        self._has_run = False
        self._cwd: str | None = None
        self._env: dict[str, str] | None = None
        self._relay: Relay | None = None
        self._relaying = False

    async def serve(self) -> None:
        writing = trio.CancelScope(shield=True)
        departed = False
        try:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write_replies, writing)
                try:
                    with self._reading:
                        async with trio.open_nursery() as self._tasks:
                            await self._read_requests()
                            self._depart()
                    departed = True
                finally:
                    await self._wind_up()
                    writing.cancel()
        finally:
            # A relay outlives us, and its client may still be about to read them.
            if departed or self not in self._server.relayed:
                self._replies.files.remove_all()
            self._server.relayed.discard(self)
            if self._relay:
                self._relay.remove_files()
            if reused := self._replies.reused:
                failed = self._replies.reused_failures
                note = f"; {failed} had failed before, and did not run again (--cache-failures)"
                log.info("reused %d answer%s%s", reused, "s" * (reused > 1), note * bool(failed))

    def _depart(self) -> None:
        self._replies.close()
        self._cancel_all()
        self._reading.cancel()

    def _cancel_all(self) -> None:
        self._client.cancel_all()
        # Those that are left include any that are on the cluster, or wait for an identical request.
        for owed in list(self._replies.owed.values()):
            for reply in owed:
                reply.interrupt()

    async def _read_requests(self) -> None:
        try:
            async for data in self._stream:
                self._received = self._reader.feed(data)
                for request in self._received:
                    await self._obey(request)
                await self._replies.wait_for_room()
        except LineTooLong as error:
            log.warning("closed a connection that sent %s", error)
        except trio.BrokenResourceError:
            pass

    async def _obey(self, request: wire.Request) -> None:
        match request:
            case wire.Run():
                reply = Reply(self._replies, request.id)
                if not self._has_run:
                    self._choose_server()
                if self._relay and self._relaying:
                    await self._relay.hand_over(request, reply)
                else:
                    await self._run(request, reply)
            case wire.Parallel(count) if self._server.config.fixed_jobs or self._server.relayed:
                log.debug("ignored parallel;%d: -j is fixed, or others share the slots", count)
            case wire.Parallel(count):
                self._server.core.parallel = count
            case wire.Interrupt(id):
                for reply in self._replies.owed.get(id, ())[::-1]:
                    reply.interrupt()
            case wire.Hello():
                await self._welcome(request)
            case wire.Malformed(reason):
                log.warning("dropped a line: %s", reason)

    async def _run(self, request: wire.Run, reply: Reply) -> None:
        job = Job(
            tuple(map(self._shared, request.argv)),
            limits=self._limits(request.timeout, request.memory),
            cwd=self._cwd,
            env=self._env,
            stdin=None if request.stdin is None else os.fsdecode(request.stdin),
        )
        proving, queues = self._server.proving, self._queues
        if not (proving and queues and await proving.take(job, reply, queues)):
            reply.await_work(await self._client.submit(job, reply, setup=SETUP))

    def _choose_server(self) -> None:
        self._has_run = True
        path = self._server.config.connect
        # What has been handed over once stays, so relays cannot form a circle.
        if path and self not in self._server.relayed:
            from .relay import Relay

            self._relay, self._relaying = Relay(path), True
            self._tasks.start_soon(self._keep_relay, self._relay)

    async def _keep_relay(self, relay: Relay) -> None:
        unanswered = await relay.run()
        self._relaying = False
        for job in unanswered:
            if job.reply.interrupted:
                job.reply.give(CANCELLED)
            else:
                await self._run(job.request, job.reply)

    async def _welcome(self, hello: wire.Hello) -> None:
        visible = False
        with suppress(OSError):
            visible = os.stat(hello.cwd).st_ino == hello.inode and b"\n" not in hello.cwd
        if self._has_run or not visible:
            cause = "it spoke too late" if visible else f"{hello.cwd!r} cannot be used from here"
            log.warning("turned a relay away: %s", cause)
            self._depart()
            await trio.sleep_forever()
        self._cwd = os.fsdecode(hello.cwd)
        self._env = dict(os.fsdecode(variable).partition("=")[::2] for variable in hello.env)
        self._replies.files = ClientFiles([hello.cwd, *self._server.folders], hello.file_name)
        self._server.relayed.add(self)
        self._replies.send(wire.WELCOME)

    async def _write_replies(self, scope: trio.CancelScope) -> None:
        with scope:
            try:
                await self._replies.write(self._stream.send_all)
            except trio.BrokenResourceError:
                self._depart()

    async def _wind_up(self) -> None:
        """Stop the client's jobs. If it is we who are leaving, it hears how they ended."""
        replies = self._replies
        if self in self._server.relayed:
            replies.close()  # Its relay runs them again, so that no session records our stop.
        waiting = (bool(replies.owed) or replies.is_behind) and not replies.closed
        self._cancel_all()
        if self._relay:
            await self._relay.aclose()
        await self._client.aclose()
        if self._queues and self._queues.remote:
            await self._queues.remote.aclose()
        for owed in list(replies.owed.values()):
            for reply in owed:
                reply.give(CANCELLED)
        if waiting:
            # Why3 spins forever on a server that leaves it waiting for an F.
            with (
                trio.move_on_after(_FAREWELL_SECONDS, shield=True),
                suppress(trio.BrokenResourceError, LineTooLong),
            ):
                self._refuse(self._received)
                async for data in self._stream:
                    self._refuse(self._reader.feed(data))

    def _refuse(self, requests: Iterator[wire.Request]) -> None:
        for request in requests:
            if isinstance(request, wire.Run):
                Reply(self._replies, request.id).give(CANCELLED)
