"""Answering the control socket."""

import dataclasses
import itertools
import logging
import os
import sys
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import trio

from ..base.files import private_directory
from ..core.accepted import AcceptedJob, Queued
from ..core.api import Core
from ..errors import InputError, JobsupError
from ..process.interface import Usage
from ..transport.connections import serve_connections
from ..transport.lines import LineSplitter, LineTooLong
from ..transport.local import open_local_listener
from . import addresses, wire
from .wire import Message, SendPart

log = logging.getLogger("jobsup.control")


RELISTEN_SECONDS = 2.0
_QUEUED_SHOWN = 20
# A keeper that is stuck in the kernel must not hold up the answer.
_MEASURING_SECONDS = 5
# With these, the longest reply is well within a control message.
_RUNNING_SHOWN = 1000
_ARGUMENTS_SHOWN = 40
_CHARACTERS_SHOWN = 200


def _figures(usage: Usage) -> Message:
    shown = ("cpu_seconds", "memory_bytes", "peak_memory_bytes")
    return {name: getattr(usage, name) for name in shown}


def _describe(accepted: AcceptedJob) -> Message:
    argv = accepted.job.argv[:_ARGUMENTS_SHOWN]
    return {
        "id": accepted.id,
        "frontend": accepted.client.frontend.name,
        "argv": [os.fsdecode(word)[:_CHARACTERS_SHOWN] for word in argv],
        "limits": dataclasses.asdict(accepted.job.limits),
    }


async def status(core: Core, name: str) -> Message:
    """The object that `jobsup status --json` prints."""
    waiting = (accepted for accepted in core.jobs() if isinstance(accepted.state, Queued))
    upcoming = [
        _describe(accepted) | {"waits_for": core.waits_for(accepted)}
        for accepted in itertools.islice(waiting, _QUEUED_SHOWN)
    ]
    statistics = dataclasses.asdict(core.statistics())
    jobs = []
    for accepted in core.running()[:_RUNNING_SHOWN]:
        age = round(accepted.age(), 3)
        jobs.append((accepted, _describe(accepted) | {"slot": accepted.slot, "wall_seconds": age}))

    async def measure(accepted: AcceptedJob, description: Message) -> None:
        description |= _figures(Usage())
        description |= _figures(await accepted.usage())

    with trio.move_on_after(_MEASURING_SECONDS):
        async with trio.open_nursery() as nursery:
            for job in jobs:
                nursery.start_soon(measure, *job)
    running = [description for _, description in jobs]
    return {"name": name, "pid": os.getpid(), **statistics, "jobs": running, "waiting": upcoming}


@dataclasses.dataclass(frozen=True)
class Program:
    """What the control socket needs of the program that it belongs to, besides its core."""

    frontends: Sequence[str] = ()
    """Further names by which `--control` finds it."""
    relays: bool = False
    """Whether it hands its jobs to another server, for as long as that answers."""
    stop: Callable[[bool], None] | None = None
    """Begins to stop it. The argument says whether running jobs may end first."""


class ControlServer:
    def __init__(self, core: Core, name: str, program: Program | None = None) -> None:
        self._core = core
        self._name = name
        self._program = program or Program()

    async def serve_client(self, stream: trio.abc.Stream) -> None:
        send, requests = trio.open_memory_channel[bytes](0)

        async def send_part(part: Message) -> None:
            await stream.send_all(wire.encode({"part": part}))

        async def reply() -> None:
            async for line in requests:
                try:
                    answer = await self.answer(wire.decode(line), send_part)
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

    async def answer(self, request: Message, send_part: SendPart) -> Message:
        core = self._core
        match command := wire.field(request, "command", str):
            case "identify":
                has_had_jobs = core.statistics().finished or any(core.jobs())
                return {
                    "name": self._name,
                    "pid": os.getpid(),
                    "offers": [*core.commands, *core.long_commands],
                    "frontends": self._program.frontends,
                    "relay": self._program.relays and not has_had_jobs,
                }
            case "stop" if self._program.stop:
                self._program.stop(wire.field(request, "drain", bool))
                await trio.sleep_forever()  # The answer is that the connection closes.
            case "status":
                return await status(core, self._name)
            case "parallel":
                core.parallel = wire.field(request, "count", int)
            case "pause" | "resume":
                core.paused = command == "pause"
            case "cancel":
                one = "id" in request
                await self._cancel([request["id"]] if one else wire.field(request, "ids", list))
            case _ if command in core.long_commands:
                return await core.long_commands[command](request, send_part)
            case _ if command in core.commands:
                return await core.commands[command](request)
            case _:
                raise InputError(f'this supervisor ({self._name}) does not take "{command[:40]}"')
        return {}

    async def _cancel(self, ids: list[str]) -> None:
        """All at once, so that none of them starts in the slot of another."""
        if not all(isinstance(id, str) for id in ids):
            raise InputError("an id is not a string")
        wanted, known = set(ids), set()
        # Later jobs first, or they would be skipped as the jobs that they come after are dropped.
        for id in sorted(wanted, key=lambda id: (len(id), id), reverse=True):
            # A front-end goes first: it may hold the job back, or be about to retry it.
            held = [hook(id) for hook in self._core.cancel_hooks]
            known.update([id] if any(held) else [])
        found = [accepted for accepted in self._core.jobs() if accepted.id in wanted]
        for accepted in reversed(found):
            known.add(accepted.id)
            accepted.cancel()
        for accepted in found:
            await accepted.stop()
        if settle := self._core.commands.get("settle"):
            await settle({})
        if unknown := [f'"{id[:200]}"' for id in ids if id not in known]:
            rest = "; the others are cancelled" if known else "; see `jobsup status`"
            raise InputError(f"no job {' or '.join(unknown[:10])} is queued or running{rest}")


async def _listen(
    stack: AsyncExitStack, path: str, listed: bool
) -> trio.abc.Listener[trio.abc.Stream]:
    listener = await stack.enter_async_context(open_local_listener(path))
    if sys.platform == "win32" and listed:
        # A named pipe is no file, so this one stands for it in the directory.
        open(path, "x").close()
        stack.callback(addresses.forget_if_stale, path)
    return listener


async def _listen_again_if_removed(server: ControlServer, path: str) -> None:
    """The runtime directory goes at the user's last logout, and comes back empty."""
    folder = os.path.dirname(path)
    async with AsyncExitStack() as stack, trio.open_nursery() as nursery:
        while True:
            await trio.sleep(RELISTEN_SECONDS)
            if not os.path.lexists(path) and os.path.isdir(os.path.dirname(folder)):
                with suppress(InputError, OSError):
                    private_directory(folder)
                    listener = await _listen(stack, path, listed=True)
                    nursery.start_soon(serve_connections, listener, server.serve_client, log)


@asynccontextmanager
async def open_control(
    core: Core, name: str, path: str | None, program: Program | None = None
) -> AsyncIterator[None]:
    """Answer on `path`, or by default in the runtime directory, during the block."""
    async with AsyncExitStack() as stack:
        try:
            address = path or addresses.new_address(name)
            listener = await _listen(stack, address, listed=not path)
        except (InputError, OSError) as error:
            if path:
                raise
            log.warning("running without a control socket: %s", error)
        else:
            nursery = await stack.enter_async_context(trio.open_nursery())
            stack.callback(nursery.cancel_scope.cancel)
            server = ControlServer(core, name, program)
            nursery.start_soon(serve_connections, listener, server.serve_client, log)
            # The queue outlives a login, and wakes this often anyway. Other servers stay asleep.
            if not path and name == "queue":
                nursery.start_soon(_listen_again_if_removed, server, address)
        yield
