"""Finding a running supervisor and asking it things, with no event loop to load first."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from ..errors import InputError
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


def _is_path(control: str) -> bool:
    """As against a name or a pid. A socket in this directory goes first."""
    return bool(os.path.dirname(control) or _identify(control))


def _is_meant(identity: Message, name: str | None) -> bool:
    """A Why3 relay only passes jobs on to a server, so it is meant only when given by its pid."""
    names = (None, identity["name"], *identity.get("frontends", ()))
    return name == str(identity["pid"]) or (name in names and not identity.get("relay"))


def running(offering: str | None = None, control: str | None = None) -> dict[str, Message]:
    """Who is at each address that answers and offers a command.

    `control` narrows that to a path, or to a front-end's name or a pid.
    """
    deadline = time.monotonic() + _STARTING_SECONDS
    path = control if control and _is_path(control) else None
    found = {}
    for each in [path] if path else addresses.known_addresses():
        while (identity := _identify(each)) and time.monotonic() < deadline:
            if offering != "submit" or identity["name"] != "queue" or identity["offers"]:
                break
            time.sleep(_RETRY_SECONDS)
        if identity is None:
            if not path:
                addresses.forget_if_stale(each)
        elif not (path or _is_meant(identity, control)):
            pass
        elif offering == "submit" and "drain" in identity["offers"]:  # Only 0.1.0 offers that.
            raise wire.Outdated(path or identity["pid"])
        elif offering in (None, *identity["offers"]):
            found[each] = identity
    return found


def find(offering: str | None = None, control: str | None = None) -> str:
    """The address of the supervisor that `control` names, or of the only one with that command."""
    if control is not None and _is_path(control):
        if offering:
            running(offering, control)  # It may still be starting.
        return control
    found = running(offering, control)
    if len(found) == 1:
        return next(iter(found))
    kind = "queue" if offering == "submit" else "supervisor"
    if not found and control is not None:
        raise NotRunning(f"no supervisor answers at {control}, and no {kind} has that name or pid")
    if not found:
        advice = "; start one with `jobsup submit --start` or `jobsup serve queue`"
        raise NotRunning(
            f"no {kind} is running{advice * (kind == 'queue')}. "
            "If it was given --control PATH, give that here too"
        )
    choices = "".join(
        f"\n  --control {path}    {identity['name']}, pid {identity['pid']}"
        for path, identity in found.items()
    )
    raise InputError(
        f"{len(found)} supervisors are running; choose one by its path, name or pid:{choices}"
    )


def not_answering(path: str, error: OSError) -> NotRunning:
    return NotRunning(f"no supervisor answers at {path}: {error.strerror}")


def connect(control: str | None, *, offering: str | None = None) -> Connection:
    """Reach the supervisor that `find` gives."""
    path = find(offering, control)
    try:
        return Connection(path)
    except OSError as error:
        raise not_answering(path, error) from None


def ask(control: str | None, command: str, arguments: Message) -> Message:
    with connect(control) as connection:
        return connection.ask(command, **arguments)
