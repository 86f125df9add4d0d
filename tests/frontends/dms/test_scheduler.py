"""The scheduler, over real sockets."""

import socket
from contextlib import suppress

import pytest
import trio

from jobsup.errors import InputError
from jobsup.frontends.dms import scheduler as module
from jobsup.frontends.dms.config import SchedulerConfig
from tests.frontends.dms.peers import arg, dial, endpoint, listening, read_to_end, talk
from tests.support import PATIENCE


@pytest.fixture
def start(nursery):
    async def start(where=None, **settings):
        config = SchedulerConfig(endpoint=where or endpoint(), **settings)
        return await nursery.start(module.serve, None, config)

    return start


async def tell(scheduler, listener, data):
    host, port = listener.getsockname()
    assert await talk(scheduler, arg("PORT") + arg(str(port)) + data, host) == b""


def name(listener):
    return arg("{}:{}".format(*listener.getsockname()))


async def datagram(scheduler, data=b"INFO", source="127.0.0.1"):
    with trio.socket.socket(type=socket.SOCK_DGRAM) as udp, trio.fail_after(PATIENCE):
        await udp.bind((source, 0))
        await udp.sendto(data, (scheduler[0], scheduler[1] + 1))
        return await udp.recv(1 << 16)


@pytest.mark.parametrize("prefix", [b"00000004", b""])
async def test_the_recorded_exchanges_byte_for_byte(start, prefix):
    scheduler = await start()
    assert await talk(scheduler, prefix + b"REHO") == b"00000000"
    assert await datagram(scheduler) == b"info/0"
    async with await dial(scheduler) as stream:
        port = stream.socket.getsockname()[1]
        await stream.send_all(prefix + b"HORE")
        assert await read_to_end(stream) == b""
    assert await talk(scheduler, prefix + b"REHO") == b"00000009127.0.0.1"
    assert await datagram(scheduler) == b"info/1/127.0.0.1;%d;1;0" % port
    assert await talk(scheduler, prefix + b"JODO0000000212") == b""
    assert await datagram(scheduler, b"anything") == b"info/1/127.0.0.1;%d;12;1" % port
    assert await talk(scheduler, prefix + b"FREE") == b""
    assert await talk(scheduler, prefix + b"INFO") == arg(b"info/1/127.0.0.1;%d;0;1" % port)
    assert await talk(scheduler, prefix + b"UNME") == b""
    assert await talk(scheduler, prefix + b"REHO") == b"00000000"


async def test_the_least_loaded_server_is_handed_out(start):
    scheduler = await start()
    with listening("127.0.0.2") as busy, listening("127.0.0.3") as idle:
        await tell(scheduler, busy, b"HORE")
        await tell(scheduler, idle, b"HORE")
        await tell(scheduler, busy, b"JODO" + arg("2"))
        await tell(scheduler, busy, b"HORE")
        answers = [await talk(scheduler, b"REHO") for _ in range(5)]
        assert answers == [name(each) for each in (idle, idle, busy, idle, busy)]


async def test_an_original_server_gets_a_fair_share(start):
    """Like the original, it takes each connection for a job, which only a request ends."""
    scheduler = await start()
    with socket.create_server(("127.0.0.77", 50007)) as original, listening("127.0.0.3") as ours:
        original.setblocking(False)
        await talk(scheduler, arg("HORE"), "127.0.0.77")
        await tell(scheduler, ours, b"HORE")
        shares, stuck = [], 0
        for _ in range(12):
            shares.append(await talk(scheduler, b"REHO"))
            with suppress(BlockingIOError):
                original.accept()[0].close()
                stuck += 1
            if shares[-1] == name(ours):
                await tell(scheduler, ours, b"JODO" + arg("0"))
            else:
                await talk(scheduler, arg("JODO") + arg(str(stuck)), "127.0.0.77")
    assert (shares.count(arg("127.0.0.77")), stuck) == (6, 0)


async def test_a_dead_server_is_not_handed_out(start):
    scheduler = await start()
    with listening("127.0.0.2") as doomed, listening("127.0.0.3") as alive:
        await tell(scheduler, doomed, b"HORE")
        await tell(scheduler, alive, b"HORE")
        await tell(scheduler, alive, b"JODO" + arg("9"))
        doomed.close()
        assert await talk(scheduler, b"REHO") == name(alive)
    assert await talk(scheduler, b"REHO") == b"00000000"
    assert await datagram(scheduler) == b"info/1"


async def test_a_server_that_never_listens_is_dropped(start, monkeypatch):
    scheduler = await start()
    with socket.socket() as silent:
        silent.bind(("127.0.0.2", 0))
        await tell(scheduler, silent, b"HORE")
        monkeypatch.setattr(module, "_STARTING_SECONDS", 0)
        assert await talk(scheduler, b"REHO") == b"00000000"


@pytest.mark.parametrize(
    "data", [b"Reho", b"00000005REHOO", b"JODO00000001x", b"JODOffffffff", b"PORT000000010HORE"]
)
async def test_nonsense_closes_that_connection_only(start, data):
    scheduler = await start()
    assert await talk(scheduler, data) == b""
    assert await talk(scheduler, b"INFO") == arg("info/0")


async def test_only_allowed_networks_are_served(start):
    scheduler = await start(endpoint(allow=["127.0.0.2/32"]))
    assert await talk(scheduler, b"HORE", "127.0.0.3") == b""
    assert await talk(scheduler, b"INFO", "127.0.0.3") == b""
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.3", 0))
        stranger.sendto(b"INFO", (scheduler[0], scheduler[1] + 1))
        # Datagrams are answered in order, so the stranger's has been dealt with by then.
        assert await datagram(scheduler, source="127.0.0.2") == b"info/0"
        with pytest.raises(BlockingIOError):
            stranger.recv(100, socket.MSG_DONTWAIT)


async def test_an_idle_connection_gives_up_its_place(start):
    scheduler = await start(connections=1, idle_seconds=0.3)
    began = trio.current_time()
    async with await dial(scheduler) as idle:
        assert await talk(scheduler, b"REHO") == b"00000000"
        assert trio.current_time() - began >= 0.3
        assert await read_to_end(idle) == b""


async def test_both_ports_are_free_again_after_a_stop(start):
    async with trio.open_nursery() as first:
        scheduler = await first.start(module.serve, None, SchedulerConfig(endpoint=endpoint()))
        await talk(scheduler, b"REHO")
        with pytest.raises(InputError, match="cannot listen on TCP port"):
            await module.serve(None, SchedulerConfig(endpoint=endpoint(*scheduler)))
        first.cancel_scope.cancel()
    assert await start(endpoint(*scheduler)) == scheduler
    assert await datagram(scheduler) == b"info/0"
