"""`jobsup serve xsnap --socket`: many workers, few slots."""

import os
import select
import socket
import subprocess
from contextlib import ExitStack

import psutil
import trio

from jobsup import Limits
from jobsup.core.supervisor import core_of
from jobsup.frontends.xsnap.config import WorkerConfig, XsnapConfig
from jobsup.frontends.xsnap.server import serve
from jobsup.xsnap import connect
from tests.frontends.xsnap.parents import (
    ON_THE_ENGINE,
    PRELUDE,
    RUNAWAY,
    connected,
    listening,
    workers,
)
from tests.support import JOBSUP, background, eventually, jobsup, wait_until

pytestmark = ON_THE_ENGINE


def spin(server, parent):
    parent.send("eprint('spinning');" + RUNAWAY)
    assert server.stdout.readline() == b"spinning\n"


def stays_silent(parent):
    return not select.select([parent.socket], [], [], 0.3)[0]


def test_50_workers_share_two_slots_and_one_that_spins_stops_no_other(tmp_path):
    with listening(tmp_path / "s", "-j", 2) as server, ExitStack() as stack:
        spinner, *others = [stack.enter_context(connected(server.socket)) for _ in range(50)]
        spin(server, spinner)
        for number, parent in enumerate(others):
            parent.send(f"e{PRELUDE} bytes([{number}, ask('go'), Date.now(), busy(5), Date.now()])")
        assert {parent.receive() for parent in others} == {b"?go"}
        assert len(workers(server.pid)) == 50
        for parent in others:
            parent.send("/on")
        replies = [parent.receive().partition(b"\1")[2].split(b",") for parent in others]
        assert [reply[:2] for reply in replies] == [[b"%d" % n, b"on"] for n in range(49)]
        # The spinner holds one slot, so the others had the second in turn.
        spans = sorted((float(reply[2]), float(reply[4])) for reply in replies)
        assert all(spans[n][1] <= spans[n + 1][0] for n in range(48))
        stack.close()
        wait_until(lambda: not workers(server.pid))


def test_a_delivery_waits_for_a_slot_which_a_client_frees_by_leaving(tmp_path):
    with listening(tmp_path / "s", "-j", 1) as server, connected(server.socket) as waiter:
        with connected(server.socket) as spinner:
            spin(server, spinner)
            assert waiter.ask("R") == b"."
            waiter.send("e1")
            assert stays_silent(waiter)
        assert waiter.receive().startswith(b".")


def test_a_connection_over_the_cap_waits_its_turn(tmp_path):
    with listening(tmp_path / "s", "--max-workers", 1) as server, connected(server.socket) as first:
        assert first.ask("R") == b"."
        with connected(server.socket) as second:
            second.send("R")
            assert stays_silent(second)
            assert len(workers(server.pid)) == 1
            assert first.ask("q") is None
            assert second.receive() == b"."


def test_a_bad_netstring_ends_that_worker_only(server):
    with connected(server.socket) as good:
        good.result("e" + PRELUDE)
        for data in (b"nonsense", b"1:R,1:Rx", b"1:R,999999999:"):
            with connected(server.socket) as bad:
                bad.write(data)
                *_, notice = iter(bad.receive, None)
                assert notice.startswith(b"!\0exit 2: a netstring")
        with connected(server.socket) as bad:
            assert bad.ask(b"r\0").startswith(b"!\0exit 2: cannot read the snapshot")
        assert good.result("ebytes(6 * 7)") == b"42"
        assert len(workers(server.pid)) == 1


def test_a_client_that_has_finished_sending_still_gets_its_replies(server):
    with connected(server.socket) as parent:
        parent.send("e" + PRELUDE + "resetMeter(0,0); busy(400); bytes('late')")
        parent.send("R")
        parent.socket.shutdown(socket.SHUT_WR)
        assert [reply[-4:] for reply in iter(parent.receive, None)] == [b"late", b"."]


def test_sigkill_to_the_server_leaves_no_worker(tmp_path, marker):
    with listening(tmp_path / "s", marker) as server, connected(server.socket) as parent:
        spin(server, parent)
        assert len(marker.processes()) == 2
        server.kill()
        wait_until(lambda: not marker.processes())


def test_settings_that_no_worker_takes_are_refused_at_the_start(tmp_path):
    done = jobsup("serve", "xsnap", "--socket", tmp_path / "s", "--wal", "1")
    assert done.returncode == 2
    assert b"refused its arguments: --wal 1" in done.stderr


def test_a_config_file_gives_the_workers_flags_and_must_give_a_socket(tmp_path):
    config = tmp_path / "jobsup.toml"
    config.write_text('[xsnap]\nworker-arg = ["-l", 12345]\n')
    assert b'needs the key "socket"' in jobsup("serve", "all", "--config", config).stderr
    config.write_text(config.read_text() + 'socket = "s"\n')
    with background([*JOBSUP, "serve", "all"], cwd=tmp_path, stderr=subprocess.PIPE) as server:
        assert b"listening" in server.stderr.readline()
        with connected(tmp_path / "s") as parent:
            assert parent.result("e" + PRELUDE + "bytes(currentMeterLimit())") == b"12345"


async def test_a_cancelled_server_releases_everything(engine, supervisor, tmp_path):
    path = str(tmp_path / "s")
    config = XsnapConfig(worker=WorkerConfig(program=engine, limits=Limits()), peer=path)
    held = []
    for _ in range(2):
        serving = trio.CancelScope()

        async def run(task_status, serving=serving):
            with serving:
                await serve(core_of(supervisor), config, task_status=task_status)

        async with trio.open_nursery() as nursery:
            await nursery.start(run)
            async with connect(path) as worker, trio.open_nursery() as calls:
                calls.start_soon(worker.evaluate, RUNAWAY)
                await eventually(lambda: supervisor.statistics().running)
                serving.cancel()
                calls.cancel_scope.cancel()
        assert (workers(), supervisor.statistics().running, os.path.exists(path)) == ([], 0, False)
        held.append(psutil.Process().num_fds())
    assert held[1] <= held[0]
