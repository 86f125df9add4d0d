"""Finding a running supervisor and asking it things, under Trio or asyncio."""

from __future__ import annotations

import os
from typing import Any

import anyio
import anyio.abc
from anyio.streams.buffered import BufferedByteReceiveStream

from ..errors import InputError, JobsupError
from ..transport.local import connect_local
from . import addresses, wire
from .wire import Message

# A supervisor that takes longer to say who it is has been suspended.
_IDENTIFY_SECONDS = 5


class Gone(JobsupError):
    """The supervisor stopped before it answered."""


class Connection:
    """One request at a time. After a cancelled request, it can only be closed."""

    def __init__(self, stream: anyio.abc.ByteStream, path: str) -> None:
        self.path = path
        self._stream = stream
        self._replies = BufferedByteReceiveStream(stream)

    async def ask(self, command: str, **arguments: Any) -> Message:
        request = wire.encode({"command": command, **arguments})
        if len(request) > wire.MAX_LINE:
            raise InputError(f"the request is over {wire.MAX_LINE} bytes")
        try:
            await self._stream.send(request)
            reply = wire.decode(await self._replies.receive_until(b"\n", wire.MAX_LINE))
        except (anyio.IncompleteRead, anyio.BrokenResourceError, anyio.DelimiterNotFound):
            raise Gone(f"the supervisor at {self.path} stopped before it answered") from None
        if "error" in reply:
            refused = reply.get("status") == InputError.exit_status
            raise (InputError if refused else JobsupError)(reply["error"])
        return reply

    async def aclose(self) -> None:
        await anyio.aclose_forcefully(self._stream)

    async def __aenter__(self) -> Connection:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


async def _identify(path: str) -> Message | None:
    try:
        async with Connection(await connect_local(path), path) as connection:
            with anyio.move_on_after(_IDENTIFY_SECONDS):
                return await connection.ask("identify")
            return {"name": "not answering", "pid": "unknown", "offers": []}
    except (OSError, Gone):
        addresses.forget_if_stale(path)
        return None


async def _find(offering: str | None) -> str:
    found = {
        path: identity
        for path in addresses.known_addresses()
        if (identity := await _identify(path)) and offering in (None, *identity["offers"])
    }
    if len(found) == 1:
        return next(iter(found))
    if not found:
        what = (
            "queue is running; start `jobsup serve queue`" if offering else "supervisor is running"
        )
        raise InputError(f"no {what}. If it was given --control PATH, give that here too")
    choices = "".join(
        f"\n  --control {path}    {identity['name']}, pid {identity['pid']}"
        for path, identity in found.items()
    )
    raise InputError(f"{len(found)} supervisors are running; choose one:{choices}")


async def connect(
    path: str | os.PathLike[str] | None, *, offering: str | None = None
) -> Connection:
    """Reach the supervisor at `path`, or else the only one running that offers that command."""
    path = await _find(offering) if path is None else os.fspath(path)
    try:
        return Connection(await connect_local(path), path)
    except OSError as error:
        raise InputError(f"no supervisor answers at {path}: {error.strerror}") from None


async def ask(path: str | None, command: str, arguments: Message) -> Message:
    async with await connect(path) as connection:
        return await connection.ask(command, **arguments)
