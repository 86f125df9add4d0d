"""Listening on a path that only this machine's user can reach."""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import trio

from . import unix


@asynccontextmanager
async def open_local_listener(path: str) -> AsyncIterator[trio.abc.Listener[trio.abc.Stream]]:
    """Listen on a Unix socket, which is removed on exit. Raises InputError if it is taken."""
    bound = unix.bind(path)
    try:
        yield trio.SocketListener(trio.socket.from_stdlib_socket(bound.socket))
    finally:
        bound.close()
