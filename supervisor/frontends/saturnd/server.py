"""The saturnd front-end: it takes its two directories, then answers one request at a time."""

import sys
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

import trio

assert sys.platform != "win32"

from ...base.files import exclusive_lock, private_directory
from ...control.server import open_control
from ...core.api import Core
from ...errors import InputError
from ...runtime.threads import in_thread
from .active import ActiveRuns
from .config import SaturndConfig, log
from .cron import Cron
from .forward import Forwarder
from .paths import default_pipes_directory
from .pipes import Pipes, open_pipes
from .schema import STATE_FILE, STATE_SOCKET, find_state
from .store import Store, open_store
from .wire import Done, ProtocolError, Refusal, Reply, Runs, Tasks, Terminate, encode_reply


async def _close_store(store: Store) -> None:
    with trio.CancelScope(shield=True):
        await in_thread(store.close)


@asynccontextmanager
async def _open_socket(core: Core, cron: Cron, path: Path) -> AsyncIterator[None]:
    """A control socket beside the state, so that --state alone names the daemon and its ids."""
    async with AsyncExitStack() as stack:
        # The two requests that `jobsup cron` makes.
        for command, handler in (("cron-overview", cron.overview), ("cron-run", cron.run_now)):
            core.commands[command] = handler
            stack.callback(core.commands.pop, command)
        try:
            await stack.enter_async_context(open_control(core, "saturnd", str(path)))
        except InputError as error:
            log.warning("`jobsup cron` will not reach this daemon: %s", error)
        yield


async def _answer_until_terminated(pipes: Pipes, cron: Cron) -> None:
    while True:
        reply: Reply
        try:
            request = await pipes.receive()
        except ProtocolError as error:
            log.warning("bad request: %s", error)
            reply = Refusal.BAD_REQUEST
        else:
            if isinstance(request, Terminate):
                return
            reply = await cron.answer(request)
        if isinstance(reply, Tasks | Runs):  # these have no bound, and encoding takes time
            await pipes.send(await in_thread(encode_reply, reply))
        else:
            await pipes.send(encode_reply(reply))


async def serve(
    core: Core,
    config: SaturndConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    directory = (config.pipes_dir or default_pipes_directory()).absolute()
    state = find_state(config.state)
    async with AsyncExitStack() as stack:
        for folder, lock, option in (
            (directory, "saturnd.lock", "--pipes-dir"),
            (state, "state.lock", "--state"),
        ):
            try:
                private_directory(folder)
                busy = f"another saturnd is using {folder}; stop it"
                stack.enter_context(exclusive_lock(folder / lock, busy))
            except InputError as error:
                raise InputError(f"{error}; {option} DIR chooses another place") from None
        forwarder = None
        if config.forward_output:
            forwarder = await stack.enter_async_context(Forwarder().writing())
        store, scheduled = await in_thread(open_store, state / STATE_FILE, config.keep_runs)
        stack.push_async_callback(_close_store, store)
        client = core.client("saturnd", own_slots=True)
        cron = Cron(ActiveRuns(client, config, store, forwarder), scheduled)
        await cron.read_crontab()
        pipes = stack.enter_context(open_pipes(directory))
        async with cron.running(), _open_socket(core, cron, state / STATE_SOCKET):
            log.info("listening in %s; tasks: %d", directory, len(scheduled))
            task_status.started()
            await _answer_until_terminated(pipes, cron)
        log.info("terminated by a client")
        await pipes.send(encode_reply(Done()))
