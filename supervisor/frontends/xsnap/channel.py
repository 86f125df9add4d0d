"""Messages over non-blocking descriptors, under Trio or asyncio.

A stream would cost a turn of the event loop for each write, which doubles a round trip's cost.
"""

import os
import select
import time

import anyio

from .wire import NetstringReader, netstring

_CHUNK = 1 << 16
# However fast messages come, other tasks get a turn this often.
_TURN_SECONDS = 0.002
# `select` takes no descriptor from here up, and `poll` no time under a millisecond.
_FD_SETSIZE = 1024


class Channel:
    """It does not own its descriptors. Cancelling any method loses no byte.

    A turn of the event loop costs more than a short delivery. So `receive` may first block the
    thread for `patience` seconds, which a server with several clients must leave at 0.
    """

    def __init__(self, incoming: int, outgoing: int, patience: float = 0) -> None:
        self.outgoing = outgoing
        self.broken = False
        """Whether the peer has stopped reading. What it wrote before can still be received."""
        self._incoming = incoming
        self._patience = patience if incoming < _FD_SETSIZE else 0
        self._next_turn = 0.0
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
            if not (self._patience and self._arrives_soon()):
                try:
                    await anyio.wait_readable(self._incoming)
                except PermissionError:
                    await anyio.lowlevel.checkpoint()  # A file cannot be polled, and need not be.
                self._check_attached()
                self._next_turn = time.monotonic() + _TURN_SECONDS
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

    def _arrives_soon(self) -> bool:
        if time.monotonic() > self._next_turn:
            return False
        return bool(select.select((self._incoming,), (), (), self._patience)[0])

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
