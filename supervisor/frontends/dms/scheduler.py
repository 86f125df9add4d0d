"""The scheduler: it knows the compile servers, and tells each client which one to use."""

from __future__ import annotations

import errno
import logging
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import NoReturn

import trio

from ...core.api import Core
from ...errors import InputError
from ...transport.connections import serve_connections
from ...transport.tcp import Endpoint, PortTaken, TcpListener, bind, connect, open_tcp_listener
from .address import MAX_PORT, SERVER_PORT, Address, format_address
from .config import SchedulerConfig
from .peer import Peer
from .scheduler_wire import Info, ServerInfo, Word, encode_info, read_request
from .wire import CHUNK, ProtocolError, argument

log = logging.getLogger("jobsup.dms-scheduler")

# So many still fit in the one datagram that answers INFO.
MAX_SERVERS = 512
_PROBE_SECONDS = 2
# Nothing in the protocol stops a server from registering just before it listens.
_STARTING_SECONDS = 2
_FREE_PORT_TRIES = 20
# These say that we are short of something, and nothing about the server.
_OUR_FAULTS = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.EADDRINUSE, errno.EADDRNOTAVAIL}


@dataclass(slots=True)
class Member:
    address: Address
    source_port: int
    joined: float
    answered: bool = False
    """Whether its port has ever accepted a connection from the scheduler."""
    takes_probes: bool = False
    """Whether it is known to be jobsup's. The original counts an empty connection as a job."""
    load: int = 0
    done: int = 0
    last_turn: int = 0

    @property
    def name(self) -> str:
        return format_address(self.address, SERVER_PORT)


class _Scheduler:
    def __init__(self, config: SchedulerConfig, listener: TcpListener) -> None:
        self._config = config
        self._listener = listener
        self._members: dict[Address, Member] = {}
        self._turns = self._handed_out = 0

    async def serve_connection(self, stream: trio.SocketStream) -> None:
        peer = Peer(stream, self._config.idle_seconds)
        try:
            await self._answer(peer)
        except (ProtocolError, trio.TooSlowError) as error:
            log.debug("dropped %s: %s", peer.host, str(error) or "it stalled")

    async def serve_datagrams(self, udp: trio.socket.SocketType) -> NoReturn:
        """Any datagram means INFO."""
        while True:
            # Windows reports here that an earlier answer found nobody listening.
            with suppress(OSError):
                data, sender = await udp.recvfrom(CHUNK)
                # Answering an answer would let two schedulers keep each other busy for ever.
                if self._listener.admits(sender[0]) and not data.startswith(b"info/"):
                    await udp.sendto(self._info(), sender)

    async def _answer(self, peer: Peer) -> None:
        request = await peer.receive(read_request())
        address = (peer.host, request.port)
        member = self._members.get(address)
        match request.word:
            case Word.REHO:
                await peer.send(argument((await self._hand_out()).encode()))
            case Word.INFO:
                await peer.send(argument(self._info()))
            case Word.HORE if member:
                # An original server says this only as it starts, and then it has no jobs.
                if not member.takes_probes:
                    member.load = 0
            case Word.HORE if len(self._members) < MAX_SERVERS:
                member = self._members[address] = Member(address, peer.port, trio.current_time())
                member.takes_probes = request.port != SERVER_PORT
                log.info("%s has registered", member.name)
                await self._check(member)
            case Word.UNME if member:
                del self._members[address]
                log.info("%s has left", member.name)
            case Word.JODO if member:
                member.load = request.load
                member.done += 1
            case Word.FREE if member:
                member.load = 0
                member.takes_probes = True  # The original never sends this word.

    def _info(self) -> bytes:
        rows = (ServerInfo(m.name, m.source_port, m.load, m.done) for m in self._members.values())
        return encode_info(Info(self._handed_out, tuple(rows)))

    async def _hand_out(self) -> str:
        """Add a job to the least loaded member, and name it. Equals take turns."""
        while self._members:
            member = min(self._members.values(), key=lambda each: (each.load, each.last_turn))
            # Reserved before the check, so that clients who ask together get different servers.
            member.load += 1
            self._turns += 1
            member.last_turn = self._turns
            if await self._check(member):
                self._handed_out += 1
                return member.name
        return ""

    async def _check(self, member: Member) -> bool:
        """Whether the server accepts a connection. If not, it has to register again."""
        if not member.takes_probes:
            return True  # If it is dead its load only grows, so the others soon get all the jobs.
        try:
            with trio.fail_after(_PROBE_SECONDS):
                stream = await connect(member.address, self._listener.address[0])
                stream.socket.close()
        except (OSError, trio.TooSlowError) as error:
            starting = not member.answered and isinstance(error, ConnectionRefusedError)
            if starting and trio.current_time() < member.joined + _STARTING_SECONDS:
                return True
            if getattr(error, "errno", None) in _OUR_FAULTS:
                return True
            # It may have gone already, and another may since have taken its address.
            if self._members.get(member.address) is member:
                del self._members[member.address]
                cause = getattr(error, "strerror", "no answer")
                log.warning("dropped %s: %s", member.name, cause)
            return False
        member.answered = True
        return True


@asynccontextmanager
async def _open_ports(
    endpoint: Endpoint,
) -> AsyncIterator[tuple[TcpListener, trio.socket.SocketType]]:
    """A TCP port, and the next one for UDP."""
    if endpoint.port == MAX_PORT:
        raise InputError(f"INFO needs the port after --port; choose one below {MAX_PORT}")
    for tries_left in reversed(range(1 if endpoint.port else _FREE_PORT_TRIES)):
        async with await open_tcp_listener(endpoint, log) as listener:
            host, port = listener.address
            try:
                if port == MAX_PORT:
                    raise PortTaken("found no two free ports in a row; give --port")
                udp = await bind(host, port + 1, socket.SOCK_DGRAM)
            except PortTaken:
                if tries_left:
                    continue
                raise
            with udp:
                yield listener, udp
            return


async def serve(
    core: Core,
    config: SchedulerConfig,
    *,
    task_status: trio.TaskStatus[Address] = trio.TASK_STATUS_IGNORED,
) -> None:
    async with _open_ports(config.endpoint) as (listener, udp), trio.open_nursery() as nursery:
        scheduler = _Scheduler(config, listener)
        nursery.start_soon(scheduler.serve_datagrams, udp)
        log.info("listening on %s", format_address(listener.address))
        task_status.started(listener.address)
        await serve_connections(
            listener, scheduler.serve_connection, log, at_most=config.connections
        )
