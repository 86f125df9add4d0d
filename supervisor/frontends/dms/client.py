"""Blocking requests to a scheduler and to its compile servers."""

import _socket
import time

from ...errors import InputError, JobsupError
from . import wire
from .address import SERVER_PORT, Address, format_address, parse_address
from .identity import Identity
from .wire import ProtocolError, parse, shown

_CONNECT_SECONDS = 4
_SCHEDULER_SECONDS = 15
# Twice a server's default wall limit, since the job may wait in its queue first.
_SERVER_SECONDS = 600
_MAX_ASKS = 8
_MAX_SERVERS_TRIED = 3
_PAUSE_SECONDS = 0.02
# A host that loses its power closes no connection. These find it out in about 30 seconds.
_KEEPALIVE = {"TCP_KEEPIDLE": 15, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


class Unavailable(JobsupError):
    """A peer, or every server, cannot do what was asked. The message says who and why."""


class Unanswered(Unavailable):
    """The peer took the connection, and did not answer as DMS does."""


def _connect(address: Address) -> _socket.socket:
    # As bytes, the host needs no IDNA codec, which is slow to import.
    *others, last = _socket.getaddrinfo(address[0].encode(), address[1], 0, _socket.SOCK_STREAM)
    for found in (*others, last):
        connection = _socket.socket(*found[:3])
        try:
            connection.settimeout(_CONNECT_SECONDS)
            connection.connect(found[4])
            break
        except OSError:
            connection.close()
            if found is last:
                raise
    return connection


def exchange(
    peer: str, address: Address, request: bytes, answer: "wire.Parser[wire.T]", seconds: float
) -> "wire.T":
    """One request on one connection. `peer` is what to call the other end in an error."""
    try:
        connection = _connect(address)
        try:
            connection.settimeout(seconds)
            connection.setsockopt(_socket.IPPROTO_TCP, _socket.TCP_NODELAY, 1)
            connection.setsockopt(_socket.SOL_SOCKET, _socket.SO_KEEPALIVE, 1)
            for name, value in _KEEPALIVE.items():
                if hasattr(_socket, name):
                    connection.setsockopt(_socket.IPPROTO_TCP, getattr(_socket, name), value)
            connection.sendall(request)
            return parse(answer, connection.recv)
        finally:
            connection.close()
    except (OSError, ProtocolError) as error:
        cause = getattr(error, "strerror", None) or error
        reached = isinstance(error, ProtocolError | ConnectionResetError)
        kind = Unanswered if reached else Unavailable
        raise kind(f"{peer} at {format_address(address)}: {cause}") from None


def ask_scheduler(scheduler: Address, word: bytes, answer: "wire.Parser[wire.T]") -> "wire.T":
    return exchange("the scheduler", scheduler, wire.argument(word), answer, _SCHEDULER_SECONDS)


def _choose_server(scheduler: Address) -> Address:
    who = f"the scheduler at {format_address(scheduler)}"
    if not (host := ask_scheduler(scheduler, b"REHO", wire.read_host())):
        raise Unavailable(f"{who} has no server")
    try:
        return parse_address(host, SERVER_PORT, "the answer")
    except InputError:
        raise Unavailable(f"{who} gave {shown(host)} for an address") from None


def _compile_on(server: Address, request: bytes, returned: str, identity: Identity) -> wire.Reply:
    reply = exchange("the server", server, request, wire.read_reply(), _SERVER_SECONDS)
    who = f"the server at {format_address(server)}"
    if reply.exit_code == wire.REFUSED:
        reason = reply.stderr.decode("ascii", "replace").strip()
        raise Unavailable(f"{who} said: {reason if reason.isprintable() else shown(reason)}")
    if reply.exit_code == 0 and list(reply.files) != [returned]:
        names = ", ".join(map(shown, reply.files)) or "no file"
        raise Unavailable(f"{who} sent {names} in place of {returned}")
    # An original server runs whatever compiler it has, and cannot say which.
    if reply.exit_code == 0 and not identity.may_have_made(reply.files[returned]):
        raise Unavailable(f"{who} used another compiler than {identity}")
    return reply


def compile_remotely(
    scheduler: Address, request: bytes, returned: str, identity: Identity
) -> tuple[Address, wire.Reply]:
    """Try servers until one has run the compiler. On exit 0 the only file is `returned`."""
    failures: dict[Address, Unavailable] = {}
    for _ in range(_MAX_ASKS):
        try:
            server = _choose_server(scheduler)
        except Unavailable as error:
            raise Unavailable("; ".join(map(str, [*failures.values(), error]))) from None
        if server in failures:
            # Each answer adds to that server's load, so another one soon comes up.
            time.sleep(_PAUSE_SECONDS)
            continue
        try:
            return server, _compile_on(server, request, returned, identity)
        except Unavailable as error:
            failures[server] = error
        if len(failures) == _MAX_SERVERS_TRIED:
            break
    raise Unavailable("; ".join(map(str, failures.values())))
