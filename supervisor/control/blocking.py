"""Finding a running supervisor and asking it things, with no event loop to load first."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from ..errors import InputError, JobsupError
from . import addresses, wire
from .wire import Gone, Message

# A supervisor that takes longer to say who it is has been suspended.
_IDENTIFY_SECONDS = 5
# A queue answers before it has read its journal, and while its jobs use their grace.
_STARTING_SECONDS = 60
_RETRY_SECONDS = 0.02
_CHUNK = 1 << 16

_Ends = tuple[Callable[[bytes], object], Callable[[], bytes]]


class NotRunning(InputError):
    """No supervisor of the kind that is wanted answers."""


if sys.platform == "win32":

    def _open(path: str, timeout: float | None, stack: ExitStack) -> _Ends:
        import anyio
        from anyio.from_thread import start_blocking_portal

        from ..transport.local import connect_local

        portal = stack.enter_context(start_blocking_portal())
        stream = portal.call(connect_local, path)
        stack.callback(portal.call, stream.aclose)

        async def within_time(operation: Callable[..., Any], *arguments: bytes) -> Any:
            try:
                with anyio.fail_after(timeout):
                    return await operation(*arguments)
            except (anyio.EndOfStream, anyio.BrokenResourceError):
                raise ConnectionError from None

        return (
            lambda data: portal.call(within_time, stream.send, data),
            lambda: portal.call(within_time, stream.receive),
        )

else:

    def _open(path: str, timeout: float | None, stack: ExitStack) -> _Ends:
        import socket

        from ..transport.unix import address_of

        connection = stack.enter_context(socket.socket(socket.AF_UNIX))
        with address_of(path) as address:
            connection.connect(address)
        connection.settimeout(timeout)
        return connection.sendall, lambda: connection.recv(_CHUNK)


class Connection:
    """One request at a time. Raises OSError if nobody listens."""

    def __init__(self, path: str, timeout: float | None = None) -> None:
        self.path = path
        self._unread = bytearray()
        with ExitStack() as stack:
            self._send, self._receive = _open(path, timeout, stack)
            self.close = stack.pop_all().close

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ask(self, command: str, **arguments: Any) -> Message:
        try:
            self._send(wire.request(command, arguments))
        except ConnectionError:
            raise Gone(self.path) from None
        return self._reply()

    def parts(self, command: str, **arguments: Any) -> Iterator[Message]:
        """The parts of a long answer, as they come."""
        reply = self.ask(command, **arguments)
        while "part" in reply:
            yield reply["part"]
            reply = self._reply()

    def _reply(self) -> Message:
        searched = 0
        while (end := self._unread.find(b"\n", searched)) < 0:
            searched = len(self._unread)
            try:
                data = self._receive()
            except ConnectionError:
                data = b""
            if not data or searched > wire.MAX_LINE:
                raise Gone(self.path)
            self._unread += data
        line = bytes(self._unread[:end])
        del self._unread[: end + 1]
        return wire.reply(line)


def _identify(path: str) -> Message | None:
    try:
        with Connection(path, _IDENTIFY_SECONDS) as connection:
            return connection.ask("identify")
    except TimeoutError:
        return {"name": "not answering", "pid": "unknown", "offers": []}
    except (OSError, Gone):
        return None


def running(offering: str | None = None, path: str | None = None) -> dict[str, Message]:
    """Who is at each address that answers and offers a command: at `path`, or else at any."""
    deadline = time.monotonic() + _STARTING_SECONDS
    found = {}
    for each in [path] if path else addresses.known_addresses():
        while (identity := _identify(each)) and time.monotonic() < deadline:
            if offering != "submit" or identity["name"] != "queue" or identity["offers"]:
                break
            time.sleep(_RETRY_SECONDS)
        if identity is None:
            if not path:
                addresses.forget_if_stale(each)
        elif offering == "submit" and "drain" in identity["offers"]:  # Only 0.1.0 offers that.
            raise JobsupError(
                f"the queue's server is from an earlier jobsup; stop it (kill {identity['pid']}) "
                "once no job is running, and start it again"
            )
        elif offering in (None, *identity["offers"]):
            found[each] = identity
    return found


def find(offering: str | None = None) -> str:
    """The address of the only supervisor that offers a command."""
    found = running(offering)
    if len(found) == 1:
        return next(iter(found))
    if not found:
        what = "supervisor is running"
        if offering == "submit":
            what = (
                "queue is running; start one with `jobsup submit --start` or `jobsup serve queue`"
            )
        raise NotRunning(f"no {what}. If it was given --control PATH, give that here too")
    choices = "".join(
        f"\n  --control {path}    {identity['name']}, pid {identity['pid']}"
        for path, identity in found.items()
    )
    raise InputError(f"{len(found)} supervisors are running; choose one:{choices}")


def not_answering(path: str, error: OSError) -> NotRunning:
    return NotRunning(f"no supervisor answers at {path}: {error.strerror}")


def connect(path: str | None, *, offering: str | None = None) -> Connection:
    """Reach the supervisor at `path`, or else the only one running that offers that command."""
    if path is None:
        path = find(offering)
    elif offering:
        running(offering, path)  # It may still be starting.
    try:
        return Connection(path)
    except OSError as error:
        raise not_answering(path, error) from None


def ask(path: str | None, command: str, arguments: Message) -> Message:
    with connect(path) as connection:
        return connection.ask(command, **arguments)
