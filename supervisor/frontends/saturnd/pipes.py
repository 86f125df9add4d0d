"""The daemon's end of the two FIFOs.

Messages name no client, and clients neither lock nor time out. So every step here guards against
one client's bytes, or its absence, reaching the next.
"""

import fcntl
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import trio

assert sys.platform != "win32"

from ...transport.fifo import make_fifo, open_reader, try_open_writer
from .config import log
from .paths import CLIENT_LOCK, REPLY_PIPE, REQUEST_PIPE
from .wire import BadCommandError, Decoder, ProtocolError, Request, parse_request

SILENCE_SECONDS = 0.5
"""A request that pauses for this long has been abandoned."""
REPLY_SECONDS = 2.0
"""How long a client has to open the reply pipe, and then to make room in it."""
_RETRY_SECONDS = 0.001
_PIPE_BYTES = 1 << 20
_SMALLEST_PIPE_BYTES = 4096
_READ_BYTES = 1 << 16


def _grow(fd: int) -> None:
    if sys.platform == "linux":
        with suppress(OSError):  # over the user's allowance; writes then take several turns
            fcntl.fcntl(fd, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)


def _close(fd: int | None) -> None:
    if fd is not None:
        os.close(fd)


async def _deliver(fd: int, reply: bytes) -> None:
    """Write and close. One write if it fits, as clients expect each read() to fill a field."""
    if len(reply) > _SMALLEST_PIPE_BYTES:
        _grow(fd)
    rest = memoryview(reply)
    try:
        while rest:
            try:
                rest = rest[os.write(fd, rest) :]
            except BlockingIOError:
                with trio.fail_after(REPLY_SECONDS):
                    await trio.lowlevel.wait_writable(fd)
    except BrokenPipeError:
        log.debug("the client left before the end of its reply")
    except trio.TooSlowError:
        log.warning("dropped the rest of a reply: the client stopped reading")
    finally:
        os.close(fd)


class Pipes:
    def __init__(self, directory: Path) -> None:
        self._request_path = directory / REQUEST_PIPE
        self._reply_path = directory / REPLY_PIPE
        self._early = b""
        """The start of the next request."""
        self._writer: int | None = None
        self._stranded: int | None = None
        """A writer to a reply pipe that has lost its name."""
        make_fifo(self._request_path)
        # A client may still be waiting for a daemon that died. It gets EOF, not another's reply.
        self._connect()
        try:
            self._replace_reply_pipe()
        finally:
            self._hang_up()
        self._reader = open_reader(self._request_path)
        _grow(self._reader)

    def close(self) -> None:
        for fd in (self._writer, self._stranded, self._reader):
            _close(fd)

    async def receive(self) -> Request:
        """The next request. After a ProtocolError, the one that follows can be received."""
        data, self._early = self._early, b""
        while not data:
            await trio.lowlevel.wait_readable(self._reader)
            if (chunk := self._read()) == b"":
                self._reopen()
            data = chunk or b""
        decoder = Decoder(parse_request())
        try:
            while data and (request := decoder.feed(data)) is None:
                data = await self._read_more()
        except BadCommandError:
            self._early = bytes(decoder.unread)
            raise
        except ProtocolError:
            # Nothing says where this request ends, and its rest must not pass for another.
            while await self._read_more():
                pass
            raise
        if request is None:
            raise ProtocolError("it stopped half way")
        self._early = bytes(decoder.unread)
        return request

    async def send(self, reply: bytes) -> None:
        """Give the reply to the client that asked, or to nobody."""
        if self._stranded is not None and not self._has_next_request():
            stranded, self._stranded = self._stranded, None
            await _deliver(stranded, reply)
        if (writer := await self._await_client()) is None:
            return
        self._replace_reply_pipe()
        self._writer = None
        if self._has_next_request():
            # A rename can stall on a busy disk. The client that came meanwhile may be on
            # either pipe, so its reply goes to both.
            _close(self._stranded)
            self._stranded = writer
        else:
            await _deliver(writer, reply)

    async def _await_client(self) -> int | None:
        deadline = trio.current_time() + REPLY_SECONDS
        while True:
            writer = self._connect()
            # Looked at after the open, because a client writes its request before it opens the
            # reply pipe. The writer stays open: closing it would give that client an EOF.
            if self._has_next_request():
                log.debug("dropped a reply: another client has begun")
                return None
            if writer is not None:
                return writer
            if trio.current_time() > deadline:
                log.warning("dropped a reply: no client opened %s", self._reply_path)
                self._hang_up()
                return None
            await trio.sleep(_RETRY_SECONDS)

    def _read(self) -> bytes | None:
        """Empty when there is no writer; None when a writer has nothing to say yet."""
        try:
            return os.read(self._reader, _READ_BYTES)
        except BlockingIOError:
            return None

    async def _read_more(self) -> bytes:
        """Empty once the client has left or fallen silent."""
        await trio.lowlevel.checkpoint()
        if (data := self._read()) is None:
            with trio.move_on_after(SILENCE_SECONDS):
                await trio.lowlevel.wait_readable(self._reader)
            data = self._read()
        return data or b""

    def _has_next_request(self) -> bool:
        self._early = self._early or self._read() or b""
        return bool(self._early)

    def _reopen(self) -> None:
        # A descriptor that has seen EOF stays readable for ever. The new one comes first, since
        # some clients give up if there is no reader for an instant.
        make_fifo(self._request_path)
        spent, self._reader = self._reader, open_reader(self._request_path)
        os.close(spent)

    def _connect(self) -> int | None:
        """A writer, if the reply pipe has a reader now. An older writer does not prove that."""
        make_fifo(self._reply_path)
        if (writer := try_open_writer(self._reply_path)) is not None:
            self._hang_up()
            self._writer = writer
        return writer

    def _hang_up(self) -> None:
        _close(self._writer)
        self._writer = None

    def _replace_reply_pipe(self) -> None:
        """Leave the old pipe to whoever has it open, with all that they may leave unread."""
        fresh = self._reply_path.with_name(f".{REPLY_PIPE}.next")
        make_fifo(fresh)
        os.replace(fresh, self._reply_path)


@contextmanager
def open_pipes(directory: Path) -> Iterator[Pipes]:
    # Made here so that it is the user's, even if root is the first to call.
    (directory / CLIENT_LOCK).touch(0o600)
    with ExitStack() as stack:
        # systemd-tmpfiles deletes what has lain unused in /tmp, unless its directory is locked.
        fd = os.open(directory, os.O_RDONLY)
        stack.callback(os.close, fd)
        with suppress(OSError):
            fcntl.flock(fd, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield stack.enter_context(closing(Pipes(directory)))
