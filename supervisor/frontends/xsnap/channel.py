"""Messages over non-blocking descriptors, under Trio or asyncio.

A stream would cost a turn of the event loop for each write, which doubles a round trip's cost.
"""

from __future__ import annotations

import os

import anyio

from .wire import NetstringReader, netstring

_CHUNK = 1 << 16


class Channel:
    """It does not own its descriptors. Cancelling any method loses no byte."""

    def __init__(self, incoming: int, outgoing: int) -> None:
        self.outgoing = outgoing
        self.broken = False
        """Whether the peer has stopped reading. What it wrote before can still be received."""
        self._incoming = incoming
        self._reader = NetstringReader()
        self._unsent = bytearray()
        self._detached = False

    def send(self, message: bytes) -> None:
        """Write what fits now. `flush` or `receive` writes the rest."""
        self._unsent += netstring(message)
        self._write()

    async def flush(self) -> None:
        while self._unsent:
            await anyio.wait_writable(self.outgoing)
            self._write()

    async def receive(self) -> bytes | None:
        """The next message, or None at the end, even in mid-message. Raises WireError."""
        if self._unsent:
            await self.flush()
        while (message := self._reader.take()) is None:
            try:
                await anyio.wait_readable(self._incoming)
            except PermissionError:
                await anyio.lowlevel.checkpoint()  # A file cannot be polled, and need not be.
            self._check_attached()
            try:
                data = os.read(self._incoming, _CHUNK)
            except BlockingIOError:
                continue
            except ConnectionError:
                return None
            if not data:
                return None
            self._reader.feed(data)
        return message

    def detach(self) -> None:
        """Call before closing the descriptors: a task that waits gets ClosedResourceError."""
        self._detached = True
        anyio.notify_closing(self._incoming)

    def _check_attached(self) -> None:
        if self._detached:
            raise anyio.ClosedResourceError("the worker has been closed")

    def _write(self) -> None:
        self._check_attached()
        try:
            del self._unsent[: os.write(self.outgoing, self._unsent)]
        except BlockingIOError:
            pass
        except ConnectionError:
            self.broken = True
            self._unsent.clear()
