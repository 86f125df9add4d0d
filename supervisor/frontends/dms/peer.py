"""The other end of an accepted connection, which may not keep us waiting for long."""

from __future__ import annotations

import socket

import trio

from . import wire
from .wire import CHUNK, ProtocolError

# A whole message may take this many times the idle limit, so a trickle cannot hold a place.
_IDLE_LIMITS_PER_MESSAGE = 10
_RESET_POLL_SECONDS = 0.1


class Peer:
    """Its methods raise TooSlowError when the peer stalls, and BrokenResourceError when it goes."""

    def __init__(self, stream: trio.SocketStream, idle_seconds: float) -> None:
        try:
            self.host: str
            self.host, self.port = stream.socket.getpeername()[:2]
        except OSError as error:
            raise trio.BrokenResourceError from error
        self._stream = stream
        self._idle_seconds = idle_seconds
        self._sent_early = 0

    def one_message(self) -> trio.CancelScope:
        return trio.move_on_after(_IDLE_LIMITS_PER_MESSAGE * self._idle_seconds)

    async def receive(self, parser: wire.Parser[wire.T]) -> wire.T:
        """The connection's one request."""
        buffer = bytearray()
        with self.one_message():
            try:
                wanted = next(parser)
                while True:
                    while len(buffer) < wanted:
                        if not (more := await self._receive_some()):
                            raise ProtocolError("the connection closed before a whole request")
                        buffer += more
                    data = bytes(buffer[:wanted])
                    del buffer[:wanted]
                    wanted = parser.send(data)
            except StopIteration as end:
                value: wire.T = end.value
                return value
        raise trio.TooSlowError

    async def send(self, data: bytes) -> None:
        data, self._sent_early = data[self._sent_early :], 0
        for start in range(0, len(data), CHUNK):
            with trio.fail_after(self._idle_seconds):
                await self._stream.send_all(data[start : start + CHUNK])

    async def hear_out(self) -> None:
        """Drop the rest of a request. Closing on unread data would reset our answer away."""
        await self._stream.send_eof()
        with trio.move_on_after(self._idle_seconds):
            while await self._receive_some():
                pass

    async def wait_gone(self) -> None:
        """Return when the peer no longer waits for its reply.

        One that has only shut down its sending side, as netcat does, looks the same until it is
        written to. Every reply begins with "0", so that digit is sent ahead to tell them apart.
        """
        try:
            while await self._stream.receive_some(CHUNK):
                pass
            with trio.CancelScope(shield=True):
                await self._stream.send_all(b"0")
                self._sent_early = 1
            while not self._stream.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                await trio.sleep(_RESET_POLL_SECONDS)
        except trio.BrokenResourceError:
            pass

    async def _receive_some(self) -> bytes | bytearray:
        with trio.fail_after(self._idle_seconds):
            return await self._stream.receive_some(4 * CHUNK)
