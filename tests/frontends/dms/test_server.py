"""The compile server, with real compilers."""

import os
import socket
import subprocess

import pytest
import trio

from jobsup import Limits
from jobsup.frontends.dms import scheduler
from jobsup.frontends.dms.config import SchedulerConfig
from tests.frontends.dms.peers import (
    arg,
    dial,
    endpoint,
    read_to_end,
    request,
    split_reply,
    talk,
)
from tests.support import PATIENCE, eventually, require

SMALL = request("gcc -c a.c", {"a.c": "int a;"})


@pytest.fixture
def slow_compiler(tmp_path, monkeypatch, marker):
    """A gcc-99 that sleeps, installed under a prefix of its own."""
    (program := tmp_path / "prefix/bin/gcc-99").parent.mkdir(parents=True)
    program.write_text(f"#!/bin/sh\nsleep {marker}\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(program.parent), prepend=os.pathsep)
    return request("gcc-99 -c a.c", {"a.c": ""})


async def test_the_recorded_exchange_byte_for_byte(start_server, tmp_path, scratch_root):
    (tmp_path / "a.c").write_text("int a;")
    subprocess.run(["gcc", "-c", "a.c", "-o", "a.o"], cwd=tmp_path, check=True)
    made = (tmp_path / "a.o").read_bytes()
    sent = b"COMP00000011gcc -c a.c -o a.oFILE00000003a.c00000006int a;STOP"
    expected = b"0000000000000000FILE00000003a.o%08x%bEXCO000000010" % (len(made), made)
    assert await talk(await start_server(), sent) == expected
    assert not list(scratch_root.iterdir())


async def test_an_unknown_word_closes_the_connection_silently(start_server):
    assert await talk(await start_server(), b"Comp" + SMALL[4:]) == b""


async def test_a_failure_sends_diagnostics_and_no_file(start_server):
    sent = request("gcc -c good.c bad.c", {"good.c": "int a;", "bad.c": "int a = b;"})
    reply = split_reply(await talk(await start_server(), sent))
    assert (reply.code, reply.files) == (1, {})
    assert b"bad.c:1:9: error" in reply.stderr


@pytest.mark.parametrize(
    ("line", "outputs"),
    [
        ("cc -c src/a.c b.cpp", ["a.o", "b.o"]),
        ("cxx -S b.cpp", ["b.s"]),
        ("/opt/elsewhere/gcc -c ./src/a.c -o obj/x.o", ["obj/x.o"]),
        (r"gcc -I/home/me/include -I ../x -DNAME=\"x\" -U Y -O2 -c src/a.c -ox.o", ["x.o"]),
        ("gcc -Isrc -I. -c c.c", ["c.o"]),
    ],
)
async def test_lines_of_the_original_client(start_server, line, outputs):
    files = {
        "src/a.c": "int a;",
        "b.cpp": "class B {};",
        "c.c": "#include <a.c>\n#include <stdio.h>",
    }
    reply = split_reply(await talk(await start_server(), request(line, files)))
    assert (reply.code, reply.stderr, list(reply.files)) == (0, b"", outputs)


async def test_the_original_clients_paths_and_spent_flags(start_server):
    flags = "-isystem/usr/include -includeconfig.h -nostdinc -L/opt/lib -lm -Wl,-z,now -static"
    server = await start_server()
    for source in ("/home/me/v.c", "../v.c"):
        sent = request(f"gcc {flags} -c {source} -o /home/me/v.o", {source: '# 1 "v.c"\nint v;\n'})
        reply = split_reply(await talk(server, sent))
        assert (reply.code, reply.stderr, list(reply.files)) == (0, b"", ["/home/me/v.o"])


async def test_another_version_of_the_compiler_is_refused(start_server):
    sent = request("gcc -DJOBSUP_COMPILER=gcc,2.95.3,i386-linux -c a.c", {"a.c": "int a;"})
    reply = split_reply(await talk(await start_server(), sent))
    assert reply.code == 125
    assert b"gcc 2.95.3 for i386-linux is not installed; gcc here is gcc " in reply.stderr


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
async def test_preprocessed_text_is_not_expanded_again(start_server, compiler):
    require(compiler)
    sent = request(f"{compiler} -Dn=1 -c a.c", {"a.c": '# 1 "a.c"\nint unix, n;\n'})
    assert split_reply(await talk(await start_server(), sent)).code == 0


async def test_a_client_that_only_stops_sending_gets_its_reply(start_server):
    async with await dial(await start_server()) as stream:
        await stream.send_all(SMALL)
        await stream.send_eof()
        assert list(split_reply(await read_to_end(stream)).files) == ["a.o"]


async def test_a_client_that_leaves_cancels_its_job(
    start_server, slow_compiler, marker, scratch_root
):
    async with await dial(await start_server()) as stream:
        await stream.send_all(slow_compiler)
        await eventually(marker.sleepers)
    await eventually(lambda: not marker.sleepers() and not list(scratch_root.iterdir()))


async def test_compilations_wait_in_the_supervisors_queue(start_server, supervisor):
    supervisor.paused = True
    server = await start_server()
    async with await dial(server) as patient:
        await patient.send_all(SMALL)
        async with await dial(server) as impatient:
            await impatient.send_all(SMALL)
            await eventually(lambda: supervisor.statistics().queued == 2)
        await eventually(lambda: supervisor.statistics().queued == 1)
        supervisor.paused = False
        assert split_reply(await read_to_end(patient)).code == 0


async def test_a_limit_stops_the_compiler_and_is_named(start_server, slow_compiler):
    reply = split_reply(await talk(await start_server(limits=Limits(wall=0.2)), slow_compiler))
    assert (reply.code, reply.stderr) == (9, b"jobsup dms: the compiler was stopped: wall-limit\n")


async def test_a_stop_leaves_no_job_or_file(start_server, slow_compiler, marker, scratch_root):
    async with trio.open_nursery() as serving:
        server = await start_server(within=serving)
        stream = await dial(server)
        await stream.send_all(slow_compiler)
        await eventually(marker.sleepers)
        serving.cancel_scope.cancel()
    async with stream:
        assert await read_to_end(stream) == b""
    assert not marker.sleepers()
    assert not list(scratch_root.iterdir())

    killed_servers = scratch_root / f"jobsup-dms-{server[0]}-{server[1]}-abc"
    anothers = scratch_root / f"jobsup-dms-{server[0]}-{server[1]}1-abc"
    killed_servers.mkdir()
    anothers.mkdir()
    await start_server(endpoint(*server))
    assert list(scratch_root.iterdir()) == [anothers]


async def test_reports_come_from_the_listening_address(start_server):
    (listener,) = await trio.open_tcp_listeners(0, host="127.0.0.1")

    async def report():
        with trio.fail_after(PATIENCE):
            async with await listener.accept() as stream:
                assert stream.socket.getpeername()[0] == "127.0.0.7"
                return await read_to_end(stream)

    async def serve(task_status):
        with trio.CancelScope() as serving:
            async with trio.open_nursery() as inner:
                address = listener.socket.getsockname()
                settings = {"scheduler": address, "heartbeat_seconds": 10 * PATIENCE}
                server = await start_server(endpoint("127.0.0.7"), inner, **settings)
                task_status.started((server, serving))

    async with listener, trio.open_nursery() as nursery:
        server, serving = await nursery.start(serve)
        port = arg("PORT") + arg(str(server[1]))
        assert await report() == port + b"00000004HORE"
        await talk(server, SMALL)
        assert await report() == port + b"00000004JODO000000010"
        serving.cancel()
        assert await report() == port + b"00000004UNME"


async def test_it_registers_with_a_late_or_restarted_scheduler(start_server):
    # Bound but not listening, this keeps the port from other tests while no scheduler has it.
    with socket.socket() as placeholder:
        placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        placeholder.bind(("127.0.0.8", 0))
        address = placeholder.getsockname()
        server = await start_server(
            endpoint("127.0.0.2"), scheduler=address, heartbeat_seconds=0.05
        )
        for _ in range(2):
            async with trio.open_nursery() as nursery:
                await nursery.start(
                    scheduler.serve, None, SchedulerConfig(endpoint=endpoint(*address))
                )
                with trio.fail_after(PATIENCE):
                    while await talk(address, b"REHO") != arg(f"127.0.0.2:{server[1]}"):
                        await trio.sleep(0.01)
                    # The job that was handed out never comes, and its load is cleared.
                    while not (await talk(address, b"INFO")).endswith(b";0;0"):
                        await trio.sleep(0.01)
                nursery.cancel_scope.cancel()
