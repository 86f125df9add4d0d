"""Asking a running supervisor things, under Trio or asyncio."""

from __future__ import annotations

import os
from typing import Any

import anyio
import anyio.abc
from anyio.streams.buffered import BufferedByteReceiveStream

from ..transport.local import connect_local
from . import blocking, wire
from .wire import Gone, Message


class Connection:
    """One request at a time. After a cancelled request, it can only be closed."""

    def __init__(self, stream: anyio.abc.ByteStream, path: str) -> None:
        self.path = path
        self._stream = stream
        self._replies = BufferedByteReceiveStream(stream)

    async def ask(self, command: str, **arguments: Any) -> Message:
        try:
            await self._stream.send(wire.request(command, arguments))
            return wire.reply(await self._replies.receive_until(b"\n", wire.MAX_LINE))
        except (anyio.IncompleteRead, anyio.BrokenResourceError, anyio.DelimiterNotFound):
            raise Gone(self.path) from None

    async def aclose(self) -> None:
        await anyio.aclose_forcefully(self._stream)

    async def __aenter__(self) -> Connection:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


async def connect(
    path: str | os.PathLike[str] | None, *, offering: str | None = None
) -> Connection:
    """Reach the supervisor that `blocking.find` gives."""
    path = None if path is None else os.fspath(path)
    if path is None or offering or not os.path.dirname(path):
        path = await anyio.to_thread.run_sync(blocking.find, offering, path, abandon_on_cancel=True)
    try:
        return Connection(await connect_local(path), path)
    except OSError as error:
        raise blocking.not_answering(path, error) from None


async def ask(path: str | None, command: str, arguments: Message) -> Message:
    async with await connect(path) as connection:
        return await connection.ask(command, **arguments)
