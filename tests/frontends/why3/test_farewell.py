"""Why3 spins for ever on a server that leaves without an F."""

import os

import pytest
import trio
import trio.testing

from jobsup.core.api import open_core
from jobsup.frontends.why3.config import Why3Config
from jobsup.frontends.why3.connection import Connection, Server


async def replies_when_the_job_ends(turns, core, server):
    """The job ends so many turns of the event loop after the server is told to stop."""
    ours, theirs = map(trio.SocketStream, trio.socket.socketpair())
    serving = trio.CancelScope()

    async def serve():
        async with theirs:
            with serving:
                await Connection(server, theirs).serve()

    async with ours, trio.open_nursery() as nursery:
        await ours.send_all(b"run;1;0;0;true\n")
        nursery.start_soon(serve)
        await trio.testing.wait_all_tasks_blocked()
        [accepted] = core.jobs()
        serving.cancel()
        for _ in range(turns):
            await trio.lowlevel.checkpoint()
        accepted.cancel()
        return b"".join([data async for data in ours])


@pytest.mark.parametrize("turns", range(4))
async def test_a_job_that_ends_as_the_server_stops_is_answered(autojump_clock, tmp_path, turns):
    async with open_core(1) as core:
        core.paused = True
        server = Server(core, Why3Config(socket="unused"), [os.fsencode(tmp_path)], None)
        for _ in range(20):  # Trio runs the tasks that are ready in a random order.
            assert b"F;1;" in await replies_when_the_job_ends(turns, core, server)
