"""The Why3 front-end: it listens, and serves each client until that client leaves."""

from __future__ import annotations

import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import trio

from ...base.logs import TextFormatter
from ...core.api import Core
from ...errors import InputError
from ...transport.connections import serve_connections
from ...transport.local import open_local_listener
from .config import Why3Config
from .connection import Connection, Server
from .outputs import output_directories
from .replies import log

if TYPE_CHECKING:
    from .proving import Proving


@contextmanager
def _log_file(path: Path) -> Iterator[None]:
    try:
        handler = logging.FileHandler(path, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    handler.setFormatter(TextFormatter())
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)
        handler.close()


@asynccontextmanager
async def _open_proving(core: Core, config: Why3Config) -> AsyncIterator[Proving | None]:
    if not config.has_cache and config.cluster is None:
        yield None
        return
    from .proving import Proving
    from .reuse import open_reuse
    from .tasks import Tasks

    async with AsyncExitStack() as resources:
        reuse = remote = None
        if config.has_cache:
            try:
                reuse = await resources.enter_async_context(open_reuse(config))
            except InputError as error:
                if not config.single_client:
                    raise
                # The Why3 that started us has connected, and would spin forever if we left.
                log.warning("%s; serving without a cache", error)
        if config.cluster is not None:
            from .remote import open_remote

            remote = await resources.enter_async_context(open_remote(core, config))
        client = await resources.enter_async_context(core.client("why3"))
        tasks = Tasks(client, config.cache_prover, config.cluster_prover)
        yield Proving(tasks, reuse, remote) if reuse or remote else None


async def serve(
    core: Core,
    config: Why3Config,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    clients = 0
    serving = trio.CancelScope()

    async def serve_client(stream: trio.abc.Stream) -> None:
        nonlocal clients
        clients += 1
        try:
            await Connection(server, stream).serve()
        finally:
            clients -= 1
            if config.single_client and not clients:
                serving.cancel()

    log_path = Path(config.socket).with_name("why3server.log") if config.logging else None
    async with (
        _open_proving(core, config) as proving,
        open_local_listener(config.socket, by_base_name=True) as listener,
    ):
        server = Server(core, config, output_directories(), proving)
        with _log_file(log_path) if log_path else nullcontext(), serving:
            # A server that Why3 started shares its terminal, and so keeps quiet.
            level = logging.DEBUG if config.single_client else logging.INFO
            log.log(level, "listening on %s", config.socket)
            task_status.started()
            await serve_connections(listener, serve_client, log)
