"""TCP and UDP sockets that serve loopback only, unless told which networks to let in."""

import errno
import ipaddress
import logging
import socket
import sys
from collections.abc import Iterable
from dataclasses import dataclass

import trio

from ..errors import InputError

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_BACKLOG = 1024
# Each refused address is logged once. Past this many, the count starts again.
_REMEMBERED_STRANGERS = 1024


def parse_networks(texts: Iterable[str]) -> tuple[Network, ...]:
    networks = []
    for text in texts:
        try:
            networks.append(ipaddress.ip_network(text))
        except ValueError as error:
            raise InputError(f"--allow: {error}; write a network such as 192.168.1.0/24") from None
    return tuple(networks)


@dataclass(frozen=True, slots=True, kw_only=True)
class Endpoint:
    """Where to listen, and for whom. Port 0 is any free one."""

    host: str = "127.0.0.1"
    port: int = 0
    allow: tuple[Network, ...] = ()
    """The only peers to serve. When empty, those on loopback."""


class TcpListener(trio.abc.Listener[trio.SocketStream]):
    """Closes a stranger's connection at once, so that it never counts against a cap."""

    def __init__(
        self, bound: trio.socket.SocketType, allow: tuple[Network, ...], log: logging.Logger
    ) -> None:
        bound.listen(_BACKLOG)
        self.address: tuple[str, int] = bound.getsockname()[:2]
        self._listener = trio.SocketListener(bound)
        self._allow = allow
        self._log = log
        self._strangers: set[str] = set()

    def admits(self, host: str) -> bool:
        """Decides which peers are served."""
        address = ipaddress.ip_address(host)
        if any(address in net for net in self._allow) if self._allow else address.is_loopback:
            return True
        if host not in self._strangers:
            if len(self._strangers) == _REMEMBERED_STRANGERS:
                self._strangers.clear()
            self._strangers.add(host)
            self._log.warning("refusing %s, which --allow does not cover", host)
        return False

    async def accept(self) -> trio.SocketStream:
        while True:
            stream = await self._listener.accept()
            try:
                if self.admits(stream.socket.getpeername()[0]):
                    stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
                    return stream
            except OSError:
                pass  # It has already left.
            stream.socket.close()

    async def aclose(self) -> None:
        await self._listener.aclose()


class PortTaken(InputError):
    """Something else listens there."""


def _new_socket(host: str, kind: int) -> trio.socket.SocketType:
    return trio.socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)


async def _resolve(host: str) -> str:
    try:
        found = await trio.socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        raise InputError(f"--host is {host!r}, which has no address: {error}") from None
    # IPv4 first, as "localhost" usually has both.
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


async def bind(host: str, port: int, kind: int) -> trio.socket.SocketType:
    """A socket of that kind, bound to a numeric address."""
    bound = _new_socket(host, kind)
    try:
        # On Windows the option would let another program share the port.
        if kind == socket.SOCK_STREAM and sys.platform != "win32":
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        if bound.family == socket.AF_INET6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
        await bound.bind((host, port))
    except BaseException as error:
        bound.close()
        if not isinstance(error, OSError):
            raise
        protocol = "TCP" if kind == socket.SOCK_STREAM else "UDP"
        fault = PortTaken if error.errno == errno.EADDRINUSE else InputError
        raise fault(
            f"cannot listen on {protocol} port {port} of {host}: {error.strerror}; "
            "choose another --host or --port"
        ) from None
    return bound


async def open_tcp_listener(endpoint: Endpoint, log: logging.Logger) -> TcpListener:
    host = await _resolve(endpoint.host)
    if not endpoint.allow and not ipaddress.ip_address(host).is_loopback:
        raise InputError(
            f"--host {endpoint.host} can be reached from other machines; "
            "name the networks that may connect with --allow CIDR"
        )
    bound = await bind(host, endpoint.port, socket.SOCK_STREAM)
    return TcpListener(bound, endpoint.allow, log)


async def connect(address: tuple[str, int], source: str) -> trio.SocketStream:
    """Connect from the numeric address `source`, by which the other end will know us."""
    opened = _new_socket(source, socket.SOCK_STREAM)
    try:
        await opened.bind((source, 0))
        await opened.connect(address)
    except BaseException:
        opened.close()
        raise
    return trio.SocketStream(opened)
