"""Asking a running supervisor things, under Trio or asyncio."""

import anyio
import anyio.abc
from anyio.streams.buffered import BufferedByteReceiveStream

from ..transport.local import connect_local
from . import blocking, wire
from .wire import Gone, Message


async def _open(path: str) -> anyio.abc.ByteStream:
    try:
        return await connect_local(path)
    except OSError as error:
        raise blocking.not_answering(path, error) from None


async def find(control: str | None, *, offering: str) -> str:
    """The address that `blocking.find` gives, once it has taken a connection."""
    path = await anyio.to_thread.run_sync(blocking.find, offering, control, abandon_on_cancel=True)
    await anyio.aclose_forcefully(await _open(path))
    return path


async def ask(path: str, command: str, arguments: Message) -> Message:
    """One request, on a connection of its own."""
    stream = await _open(path)
    try:
        await stream.send(wire.request(command, arguments))
        replies = BufferedByteReceiveStream(stream)
        return wire.reply(await replies.receive_until(b"\n", wire.MAX_LINE))
    except (anyio.IncompleteRead, anyio.BrokenResourceError, anyio.DelimiterNotFound):
        raise Gone(path) from None
    finally:
        await anyio.aclose_forcefully(stream)
