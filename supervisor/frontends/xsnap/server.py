"""The xsnap front-end: one worker for our parent, or one for each connection to a socket."""

import os
import sys
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import trio

assert sys.platform != "win32"

from ...core.api import Client, Core
from ...errors import InputError, JobsupError
from ...job import STDERR
from ...runtime.threads import in_thread
from ...transport.connections import serve_connections
from ...transport.local import open_local_listener
from . import snapshots, wire
from .channel import Channel
from .config import Parent, WorkerConfig, XsnapConfig
from .engine import COMMANDS_FD, REPLIES_FD, log, open_engine
from .exits import CHANNEL_ERROR, WorkerExit, worker_exit
from .parent import NOBODY_READS, borrow_channel, relay, wait_orphaned

_STDOUT = (1,)
# How long a connection that is not reading is kept for its exit notice.
_NOTICE_SECONDS = 5
# With one parent to serve, only signals and the control socket wait meanwhile.
_PATIENCE_SECONDS = 0.001
_PARENT_DIED = "the parent has died"
# What a bare worker prints in these cases. Clients' tests, and operators' alerts, match on it.
_WORKERS_OWN_WORDS = {
    NOBODY_READS: b"Caught SIGPIPE. Has parent died?\n",
    _PARENT_DIED: b"Got EOF on netstring read. Has parent died?\n",
}


async def _check_snapshot(worker: WorkerConfig) -> None:
    """The engine itself loads some damaged snapshots, and crashes on others."""
    if path := worker.restored_file():
        await in_thread(snapshots.verify, path)


async def _run_for_parent(client: Client, worker: WorkerConfig, parent: Parent) -> WorkerExit:
    try:
        await _check_snapshot(worker)
        # The worker starts first, since -h and -v need no descriptors.
        async with open_engine(client, worker, parent.descriptors, _PATIENCE_SECONDS) as engine:
            if not {COMMANDS_FD, REPLIES_FD} <= {*parent.descriptors}:
                cause = "descriptors 3 and 4 are not both open; pass them, or give --socket"
                return worker_exit(CHANNEL_ERROR, cause)
            with borrow_channel(COMMANDS_FD, REPLIES_FD, _PATIENCE_SECONDS) as channel:
                return await relay(channel, engine)
    except WorkerExit as end:
        return end


async def _serve_parent(client: Client, worker: WorkerConfig, parent: Parent) -> int:
    end = worker_exit(CHANNEL_ERROR, _PARENT_DIED)

    async def cancel_when_orphaned() -> None:
        await wait_orphaned(parent)
        nursery.cancel_scope.cancel()

    async with trio.open_nursery() as nursery:
        nursery.start_soon(cancel_when_orphaned)
        end = await _run_for_parent(client, worker, parent)
        nursery.cancel_scope.cancel()
    if line := _WORKERS_OWN_WORDS.get(end.cause):
        with suppress(OSError):
            os.write(STDERR, line)
    elif end.cause:
        log.warning("%s", end)
    return end.exit_status


async def _run_for_connection(client: Client, worker: WorkerConfig, peer: Channel) -> WorkerExit:
    try:
        if (first := await peer.receive()) is None:
            return worker_exit(0)
        if first.startswith(wire.RESTORE):
            path = os.path.join(os.curdir, os.fsdecode(first[1:]))
            await in_thread(snapshots.verify, path)
            worker = replace(worker, arguments=(*worker.arguments, "-r", path))
            first = wire.READY
        async with open_engine(client, worker, _STDOUT) as engine:
            return await relay(peer, engine, first)
    except WorkerExit as end:
        return end
    except JobsupError as error:
        return worker_exit(CHANNEL_ERROR, str(error))


async def _try_worker(core: Core, worker: WorkerConfig) -> None:
    """Settings that no worker can start with are an error now, not at each connection."""
    await _check_snapshot(worker)
    try:
        async with core.client("xsnap") as client, open_engine(client, worker, _STDOUT):
            pass
    except WorkerExit as end:
        raise InputError(f"a worker does not start with these settings: {end}") from None


async def _serve_socket(
    core: Core, config: XsnapConfig, path: str, task_status: trio.TaskStatus[None]
) -> NoReturn:
    connections = 0

    async def serve_client(stream: trio.abc.Stream) -> None:
        nonlocal connections
        assert isinstance(stream, trio.SocketStream)
        peer = Channel(stream.socket.fileno(), stream.socket.fileno())
        connections += 1
        if connections == config.max_workers:
            log.warning("at --max-workers %d: further connections wait", connections)
        try:
            async with core.client("xsnap") as client:
                end = await _run_for_connection(client, config.worker, peer)
            if end.exit_status:
                log.warning("%s", end)
                peer.send(wire.exit_notice(end))
                with trio.move_on_after(_NOTICE_SECONDS):
                    await peer.flush()
        finally:
            connections -= 1

    await _try_worker(core, config.worker)
    async with open_local_listener(path) as listener:
        log.info("listening on %s", path)
        task_status.started()
        await serve_connections(listener, serve_client, log, at_most=config.max_workers)


async def serve(
    core: Core,
    config: XsnapConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> int:
    """Returns the worker's exit status when serving a parent. On a socket, it never returns."""
    if isinstance(config.peer, str):
        await _serve_socket(core, config, config.peer, task_status)
    task_status.started()
    async with core.client("xsnap") as client:
        return await _serve_parent(client, config.worker, config.peer)
