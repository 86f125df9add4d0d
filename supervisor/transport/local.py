"""Channels that only this machine's user can reach: Unix sockets, or named pipes on Windows."""

from __future__ import annotations

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from typing import TYPE_CHECKING

import trio

if TYPE_CHECKING:  # Only clients need it, and it would slow every server's start.
    import anyio.abc

if sys.platform == "win32":
    from . import named_pipe, named_pipe_client
else:
    import socket

    from . import unix

# Nothing signals that a full backlog has room again.
_RETRY_SECONDS = 0.01


@asynccontextmanager
async def open_local_listener(
    path: str, *, by_base_name: bool = False
) -> AsyncIterator[trio.abc.Listener[trio.abc.Stream]]:
    """Listen on `path` until the block is left. Raises InputError if it is taken.

    On Windows no file is made: the pipe is named after the whole path, or with `by_base_name`
    after its last part only, which is where Why3's client looks.
    """
    if sys.platform == "win32":
        async with named_pipe.PipeListener(named_pipe.pipe_name(path, by_base_name)) as listener:
            yield listener
    else:
        with closing(unix.bind(path)) as bound:
            yield trio.SocketListener(trio.socket.from_stdlib_socket(bound.socket))


async def connect_local(path: str, *, by_base_name: bool = False) -> anyio.abc.ByteStream:
    """Reach `open_local_listener`, under Trio or asyncio. Raises OSError if nobody listens.

    A named pipe cannot be half closed, so a portable protocol does not rely on `send_eof`.
    """
    import anyio.lowlevel

    await anyio.lowlevel.checkpoint()
    while True:
        try:
            return await _connect(path, by_base_name)
        except BlockingIOError:
            await anyio.sleep(_RETRY_SECONDS)


async def _connect(path: str, by_base_name: bool) -> anyio.abc.ByteStream:
    """One attempt. A full backlog raises BlockingIOError."""
    if sys.platform == "win32":
        stream = named_pipe_client.connect(named_pipe.pipe_name(path, by_base_name))
    else:
        import anyio.abc

        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.setblocking(False)
            # `address_of` may change directory, so no other task may run within it.
            with unix.address_of(path) as address:
                connection.connect(address)
            stream = await anyio.abc.UNIXSocketStream.from_socket(connection)
        except BaseException:
            connection.close()
            raise
    return stream
