"""The two ways to a worker: a process of the caller's own, or one behind a server's socket."""

import os
import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext
from dataclasses import replace

import anyio.abc

assert sys.platform != "win32"

from ...core.api import Client
from ...core.supervisor import Supervisor, core_of, open_supervisor
from ...errors import InputError
from ...job import Limits
from ...transport.local import connect_local
from . import wire
from .channel import Channel
from .config import MAX_METER_LIMIT, WorkerConfig
from .engine import open_engine
from .exits import KILLED, XsnapError, worker_exit
from .program import find_program
from .worker import Exchange, OnQuery, Start, Worker, run_worker

_NO_LIMITS = Limits()
# The caller's other tasks wait meanwhile, so this is no more than a turn or two of the loop.
_PATIENCE_SECONDS = 0.0001


def metered_config(
    program: str | os.PathLike[str] | None, meter_limit: int | None, limits: Limits
) -> WorkerConfig:
    arguments = ("-l", str(meter_limit)) if meter_limit else ()
    return WorkerConfig(program=find_program(program), arguments=arguments, limits=limits)


def starter(client: Client, config: WorkerConfig) -> Start:
    """Starts workers that print to our stdout."""

    @asynccontextmanager
    async def start(path: str | None) -> AsyncIterator[Exchange]:
        restored = replace(config, arguments=(*config.arguments, "-r", path)) if path else config
        async with open_engine(client, restored, (1,), _PATIENCE_SECONDS) as engine:
            yield engine.exchange

    return start


@asynccontextmanager
async def open_worker(
    *,
    snapshot: str | os.PathLike[str] | None = None,
    on_query: OnQuery | None = None,
    recover: bool = False,
    meter_limit: int | None = None,
    limits: Limits = _NO_LIMITS,
    program: str | os.PathLike[str] | None = None,
    supervisor: Supervisor | None = None,
) -> AsyncIterator[Worker]:
    """Start a worker, which is dead once the block is left. For Trio only.

    `meter_limit`, `limits.wall` and `limits.cpu` hold for each delivery. With `supervisor`,
    deliveries share its slots. With `recover`, a worker killed from outside is brought back.
    """
    if meter_limit is not None and not (
        isinstance(meter_limit, int) and 0 < meter_limit <= MAX_METER_LIMIT
    ):
        raise InputError(f"meter_limit is {meter_limit!r}; give 1 to {MAX_METER_LIMIT}, or None")
    config = metered_config(program, meter_limit, replace(limits, output=None))
    async with (
        nullcontext(supervisor) if supervisor else open_supervisor(1) as shared,
        core_of(shared).client("xsnap") as client,
        run_worker(starter(client, config), snapshot, on_query, recover) as worker,
    ):
        yield worker


@asynccontextmanager
async def connect(
    socket: str | os.PathLike[str],
    *,
    snapshot: str | os.PathLike[str] | None = None,
    on_query: OnQuery | None = None,
    recover: bool = False,
) -> AsyncIterator[Worker]:
    """Get a worker from `jobsup serve xsnap --socket`, under its limits. For Trio and asyncio."""
    address = os.path.abspath(socket)

    @asynccontextmanager
    async def start(path: str | None) -> AsyncIterator[Exchange]:
        async def exchange(message: bytes) -> bytes:
            channel.send(message)
            reply = await channel.receive()
            if reply is None:
                if message == wire.QUIT:
                    raise worker_exit(0)
                raise worker_exit(KILLED, f"the server at {address} has stopped")
            if reply.startswith(wire.EXIT):
                raise wire.parse_exit_notice(reply)
            return reply

        try:
            stream = await connect_local(address)
        except OSError as error:
            raise XsnapError(
                f"cannot reach {address}: {error.strerror}; start `jobsup serve xsnap --socket`"
            ) from None
        async with stream:
            fd = stream.extra(anyio.abc.SocketAttribute.raw_socket).fileno()
            channel = Channel(fd, fd)
            try:
                await exchange(wire.RESTORE + os.fsencode(path) if path else wire.READY)
                yield exchange
            finally:
                channel.detach()

    async with run_worker(start, snapshot, on_query, recover) as worker:
        yield worker
