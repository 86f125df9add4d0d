"""The compile server: it listens, keeps its scheduler informed, and compiles for each client."""

from __future__ import annotations

import sys

import trio

assert sys.platform != "win32"

from ...base.scratch import remove_abandoned
from ...core.api import Core
from ...errors import JobsupError
from ...process.sandbox import require_sandbox
from ...runtime.threads import in_thread
from ...transport.connections import serve_connections
from ...transport.tcp import open_tcp_listener
from .address import Address, format_address
from .compilation import serve_compilation
from .compilers import Compilers
from .config import ServerConfig
from .peer import Peer
from .registration import Registration, log
from .request_files import RequestFiles, scratch_prefix


def _check_sandbox(config: ServerConfig) -> None:
    if not config.sandbox:
        log.warning("the sandbox is off: a client can read any file that this user can")
        return
    try:
        require_sandbox()
    except JobsupError as error:
        raise JobsupError(f"{error}; if you trust every client, give --no-sandbox") from None


async def serve(
    core: Core,
    config: ServerConfig,
    *,
    task_status: trio.TaskStatus[Address] = trio.TASK_STATUS_IGNORED,
) -> None:
    _check_sandbox(config)
    async with await open_tcp_listener(config.endpoint, log) as listener:
        prefix = scratch_prefix(listener.address)
        # We hold the port that the prefix names, so these belong to a server that was killed.
        await in_thread(remove_abandoned, prefix)
        registration = Registration(listener.address, config.heartbeat_seconds)
        compilers = Compilers()

        async def serve_client(stream: trio.SocketStream) -> None:
            peer = Peer(stream, config.idle_seconds)
            async with core.client("dms") as client:
                files = RequestFiles(prefix, config.added_flags)
                await serve_compilation(client, config, compilers, registration, peer, files)

        async with trio.open_nursery() as nursery:
            if config.scheduler:
                nursery.start_soon(registration.keep_up, config.scheduler)
            log.info("listening on %s", format_address(listener.address))
            task_status.started(listener.address)
            await serve_connections(listener, serve_client, log, at_most=config.connections)
