"""Answering the control socket."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import trio

from ..core.supervisor import Supervisor
from ..errors import InputError, JobsupError
from ..transport.connections import serve_connections
from ..transport.lines import LineSplitter, LineTooLong
from ..transport.local import open_local_listener
from . import addresses, wire
from .status import status
from .wire import Message

log = logging.getLogger("jobsup.control")


class ControlServer:
    def __init__(self, supervisor: Supervisor, name: str) -> None:
        self._supervisor = supervisor
        self._name = name

    async def serve_client(self, stream: trio.abc.Stream) -> None:
        send, requests = trio.open_memory_channel[bytes](0)

        async def reply() -> None:
            async for line in requests:
                try:
                    answer = await self.answer(wire.decode(line))
                except JobsupError as error:
                    answer = {"error": str(error), "status": error.exit_status}
                await stream.send_all(wire.encode(answer))

        # Reading goes on during a long request, so that a client that leaves ends it.
        async with trio.open_nursery() as nursery:
            nursery.start_soon(reply)
            lines = LineSplitter(wire.MAX_LINE)
            try:
                async for data in stream:
                    for line in lines.feed(data):
                        await send.send(line)
            except LineTooLong as error:
                log.warning("closed a connection that sent %s", error)
            nursery.cancel_scope.cancel()

    async def answer(self, request: Message) -> Message:
        supervisor = self._supervisor
        match command := wire.field(request, "command", str):
            case "identify":
                return {"name": self._name, "pid": os.getpid(), "offers": [*supervisor.commands]}
            case "status":
                return await status(supervisor, self._name)
            case "parallel":
                supervisor.parallel = wire.field(request, "count", int)
            case "pause" | "resume":
                supervisor.paused = command == "pause"
            case "cancel":
                await self._cancel(wire.field(request, "id", str))
            case _ if command in supervisor.commands:
                return await supervisor.commands[command](request)
            case _:
                raise InputError(f'this supervisor ({self._name}) does not take "{command[:40]}"')
        return {}

    async def _cancel(self, id: str) -> None:
        # A front-end goes first: it may hold the job back, or be about to retry it.
        held = [hook(id) for hook in self._supervisor.cancel_hooks]
        found = [handle for handle in self._supervisor.scheduler.jobs if handle.id == id]
        if not found and not any(held):
            raise InputError(f'no job "{id[:200]}" is queued or running; see `jobsup status`')
        for handle in found:
            await handle.stop()


async def _listen(
    stack: AsyncExitStack, path: str, listed: bool
) -> trio.abc.Listener[trio.abc.Stream]:
    listener = await stack.enter_async_context(open_local_listener(path))
    if sys.platform == "win32" and listed:
        # A named pipe is no file, so this one stands for it in the directory.
        open(path, "x").close()
        stack.callback(addresses.forget_if_stale, path)
    return listener


@asynccontextmanager
async def open_control(supervisor: Supervisor, name: str, path: str | None) -> AsyncIterator[None]:
    """Answer on `path`, or by default in the runtime directory, during the block."""
    async with AsyncExitStack() as stack:
        try:
            listener = await _listen(stack, path or addresses.new_address(name), listed=not path)
        except (InputError, OSError) as error:
            if path:
                raise
            log.warning("running without a control socket: %s", error)
        else:
            nursery = await stack.enter_async_context(trio.open_nursery())
            stack.callback(nursery.cancel_scope.cancel)
            server = ControlServer(supervisor, name)
            nursery.start_soon(serve_connections, listener, server.serve_client, log)
        yield
