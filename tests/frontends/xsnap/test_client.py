"""`jobsup.xsnap`, with a worker of its own and over a socket."""

import asyncio
import functools
import os
import subprocess

import pytest
import trio

from jobsup import Limits, xsnap
from tests.frontends.xsnap.parents import (
    HOARD,
    ON_THE_ENGINE,
    PRELUDE,
    RECURSE,
    RUNAWAY,
    workers,
)
from tests.support import eventually

pytestmark = ON_THE_ENGINE
TALLY = """
let sum = 0;
globalThis.handleCommand = m => bytes(sum += Number(ask(text(m))) + Number(ask(text(m) + '0')));
"""


@pytest.fixture(params=["own", "socket"])
def opened(request):
    if request.param == "socket":
        return functools.partial(xsnap.connect, request.getfixturevalue("server").socket)
    return functools.partial(xsnap.open_worker, meter_limit=10**6, limits=Limits(memory=128 << 20))


async def test_evaluating_commands_queries_and_snapshots(opened, tmp_path):
    async def double(query):
        await trio.lowlevel.checkpoint()
        return b"%d" % (2 * int(query))

    async with opened(on_query=double) as worker:
        await worker.evaluate(PRELUDE + TALLY)
        assert (await worker.evaluate("bytes(['é😀', '😀'.length])")).result.decode() == "é😀,2"
        reply = await worker.command(b"1")
        assert (reply.result, len(reply.meter.timestamps)) == (b"22", 6)
        longer = await worker.evaluate("for (let i = 0; i < 1000; i++);")
        assert longer.meter.compute > reply.meter.compute > 0
        with pytest.raises(xsnap.ScriptError, match=r"^Error: é😀$"):
            await worker.evaluate("throw Error('é😀')")
        with pytest.raises(xsnap.SnapshotError, match="No such file"):
            await worker.snapshot(tmp_path / "absent" / "saved")
        await worker.snapshot(tmp_path / "saved")
        assert (await worker.command(b"1")).result == b"44"
        await worker.close()
    async with opened(snapshot=tmp_path / "saved", on_query=lambda query: query) as worker:
        assert (await worker.command(b"2")).result == b"44"
    with pytest.raises(xsnap.WorkerExit):
        await worker.evaluate("1")
    await eventually(lambda: not workers())


async def test_each_exit_has_its_exception_which_later_calls_repeat(opened):
    for source, kind, status in [
        (HOARD, xsnap.OutOfMemory, 11),
        (RECURSE, xsnap.StackOverflow, 12),
        ("for(;;);", xsnap.TooMuchComputation, 17),
        ("setImmediate(() => { throw 1 })", xsnap.Aborted, 255),
    ]:
        async with opened(recover=True) as worker:
            for each in (source, "1"):
                with pytest.raises(kind) as raised:
                    await worker.evaluate(each)
                assert raised.value.exit_status == status
    async with opened() as worker:
        with pytest.raises(xsnap.ScriptError):
            await worker.evaluate("throw 1")
        with pytest.raises(xsnap.UnhandledException):
            await worker.close()


async def test_a_killed_worker_comes_back_and_no_query_is_seen_twice(opened, tmp_path):
    seen = []

    def answer(query):
        seen.append(query)
        if query == b"4":
            workers()[0].kill()
        return query

    async with opened(on_query=answer, recover=True) as worker:
        await worker.evaluate(PRELUDE + TALLY)
        assert (await worker.command(b"1")).result == b"11"
        workers()[0].kill()
        assert (await worker.command(b"2")).result == b"33"
        await worker.snapshot(tmp_path / "saved")
        os.unlink(tmp_path / "saved")
        assert (await worker.command(b"3")).result == b"66"
        assert (await worker.command(b"4")).result == b"110"
        workers()[0].terminate()
        await worker.snapshot(tmp_path / "saved")
    assert seen == b"1 10 2 20 3 30 4 40".split()


async def test_without_recovery_a_kill_is_an_error_and_spares_the_last_snapshot(opened, tmp_path):
    folder = tmp_path / "snapshots"
    folder.mkdir()
    async with opened() as worker:
        await worker.snapshot(folder / "saved")
        before = (folder / "saved").read_bytes()
        workers()[0].kill()
        with pytest.raises(xsnap.Killed, match="exit 137"):
            await worker.snapshot(folder / "saved")
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


async def test_a_replay_that_goes_otherwise_is_reported():
    async with xsnap.open_worker(recover=True) as worker:
        await worker.evaluate(PRELUDE + "bytes(performance.now())")
        workers()[0].kill()
        with pytest.raises(xsnap.ReplayError, match="message 1"):
            await worker.evaluate("1")


async def test_a_worker_that_is_killed_every_time_is_given_up(supervisor):
    victims = set()

    async def kill_each():
        while True:
            await eventually(lambda: supervisor.statistics().running and {*workers()} - victims)
            victims.add(victim := workers()[0])
            victim.kill()

    async with (
        xsnap.open_worker(recover=True, supervisor=supervisor) as worker,
        trio.open_nursery() as nursery,
    ):
        nursery.start_soon(kill_each)
        with pytest.raises(xsnap.Killed):
            await worker.evaluate(RUNAWAY)
        nursery.cancel_scope.cancel()
    assert len(victims) == 4


async def test_damaged_snapshots_are_refused_and_sound_ones_suit_the_bare_worker(engine, tmp_path):
    path = tmp_path / "saved"
    async with xsnap.open_worker() as worker:
        await worker.evaluate(PRELUDE)
        await worker.snapshot(path)
    script = 'printf "12:eprint(text)," | "$@" 3<&0 4>/dev/null'
    bare = await trio.run_process(
        ["sh", "-c", script, "-", engine, "-r", path], stdin=subprocess.DEVNULL, capture_stdout=True
    )
    assert b"function" in bare.stdout
    data = path.read_bytes()
    flipped = data[:50_000] + bytes([data[50_000] ^ 1]) + data[50_001:]
    for damaged in (flipped, data[:-1], data[:-52], data[:9000], data[:20], data + b"\n", b""):
        path.write_bytes(damaged)
        with pytest.raises(xsnap.SnapshotError, match="saved is damaged"):
            async with xsnap.open_worker(snapshot=path):
                pass


async def test_a_snapshot_too_big_for_the_memory_limit_is_exit_11(tmp_path):
    async with xsnap.open_worker() as worker:
        await worker.evaluate("globalThis.big = new ArrayBuffer(70e6)")
        await worker.snapshot(tmp_path / "saved")
    with pytest.raises(xsnap.OutOfMemory):
        async with xsnap.open_worker(snapshot=tmp_path / "saved", limits=Limits(memory=64 << 20)):
            pass
    os.unlink(tmp_path / "saved")


async def test_a_query_without_an_answer_throws_and_the_worker_lives():
    async with xsnap.open_worker() as worker:
        with pytest.raises(xsnap.ScriptError):
            await worker.evaluate(PRELUDE + "ask('anyone')")
    async with xsnap.open_worker(on_query=lambda query: {}[query]) as worker:
        with pytest.raises(KeyError, match="first"):
            await worker.evaluate(PRELUDE + "try { ask('first') } finally { ask('second') }")
        assert (await worker.evaluate("bytes('alive')")).result == b"alive"


async def test_tasks_take_turns_on_one_worker():
    replies = {}

    async def echo(query):
        await trio.lowlevel.checkpoint()
        return query

    async def call(message):
        replies[message] = (await worker.command(message)).result

    async with xsnap.open_worker(on_query=echo) as worker, trio.open_nursery() as nursery:
        await worker.evaluate("globalThis.handleCommand = issueCommand")
        for number in range(20):
            nursery.start_soon(call, b"%d" % number)
    assert replies == {b"%d" % number: b"%d" % number for number in range(20)}


async def test_a_stream_of_quick_deliveries_lets_other_tasks_run():
    async def chatter():
        for _ in range(100_000):
            await worker.evaluate("1")
        pytest.fail("the sleeping task never woke")

    async with xsnap.open_worker() as worker, trio.open_nursery() as nursery:
        nursery.start_soon(chatter)
        await trio.sleep(0.05)
        nursery.cancel_scope.cancel()


async def test_a_wall_limit_or_a_cancel_ends_a_runaway():
    with pytest.raises(xsnap.TooMuchComputation, match="wall limit"):
        async with xsnap.open_worker(limits=Limits(wall=0.1)) as worker:
            await worker.evaluate(RUNAWAY)
    async with xsnap.open_worker() as worker:
        with trio.move_on_after(0.1):
            await worker.evaluate(RUNAWAY)
        assert not workers()
        with pytest.raises(xsnap.XsnapError, match="cut short"):
            await worker.evaluate("1")


def test_asyncio_can_use_a_socket(server, tmp_path):
    async def session():
        async with xsnap.connect(server.socket, on_query=lambda query: query) as worker:
            await worker.evaluate(PRELUDE + TALLY)
            await worker.command(b"1")
            await worker.snapshot(tmp_path / "saved")
        async with xsnap.connect(
            server.socket, snapshot=tmp_path / "saved", on_query=lambda query: query, recover=True
        ) as worker:
            assert (await worker.command(b"2")).result == b"33"
            max(workers(), key=lambda process: process.create_time()).kill()
            assert (await worker.evaluate(f"bytes('{'x' * 10**6}'.length)")).result == b"1000000"
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(worker.evaluate(RUNAWAY), 0.1)
        with pytest.raises(xsnap.XsnapError, match="cannot reach"):
            async with xsnap.connect(tmp_path / "nobody"):
                pass

    asyncio.run(session())
