"""One server for a machine, and the relays that hand it their clients' jobs."""

import os
import signal
import socket
from contextlib import contextmanager

import pytest

from tests.frontends.why3.client import Client, Gated, server
from tests.support import PATIENCE, wait_until


@contextmanager
def relayed(folder, shared, **popen):
    """Yields a relay, as Why3 would start it, and its client."""
    folder.mkdir()
    options = ["--single-client", "-j", 8, "--connect", shared]
    with server(folder, *options, **popen) as (process, path), Client(path) as client:
        yield process, client


def test_clients_share_the_slots_and_keep_their_own_surroundings(tmp_path, marker):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/mine").symlink_to("/bin/sh")
    env = os.environ | {"WHO": "a;\nb", "PATH": f"{tmp_path}/bin:{os.environ['PATH']}"}
    with (
        server(tmp_path, "-j", 1, env=os.environ | {"SERVERS": "own"}) as (_, shared),
        Client(shared) as direct,
        relayed(tmp_path / "a", shared, env=env) as (relay, a),
        relayed(tmp_path / "b", shared) as (_, b),
    ):
        (tmp_path / "a/in").write_text("task\n")
        reply = a.run('runstdin;1;0;100;mine;-c;cat && pwd && ulimit -v && echo "$WHO$SERVERS";in')
        assert reply.path.read_text() == f"task\n{tmp_path}/a\n102400\na;\nb\n"
        assert b.run("run;1;0;0;mine").code == 1
        direct.send("parallel;8")
        direct.run("run;1;0;0;true")
        a.send("parallel;8", *(f"run;{id};0;0;sleep;{marker}" for id in range(4)))
        assert a.line() == "S;0"
        b.send("run;0;0;0;true", "run;1;0;0;true", "interrupt;1")
        assert b.line().startswith("F;1;9;")
        assert a.run("interrupt;0")[:2] == ("0", 9)
        # Its turn comes before the other's backlog has gone.
        a.send("interrupt;1")
        assert b.finished()[:2] == ("0", 0)
        wait_until(marker.sleepers)
        a.close()
        assert relay.wait(PATIENCE) == 0
        wait_until(lambda: not marker.processes() and os.listdir(tmp_path / "a") == ["in"])
        assert relay.stderr.read() == b""


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_the_jobs_of_a_server_that_goes_run_again_locally(tmp_path, number):
    prover = Gated(tmp_path)
    with (
        server(tmp_path, "-j", 1) as (process, shared),
        Client(shared),
        relayed(tmp_path / "a", shared) as (relay, client),
    ):
        unread = client.run("run;0;0;0;echo;earlier").path
        client.send(*(prover.line(id, "echo once; gate; exit 3") for id in (1, 2)))
        assert client.line() == "S;1"
        wait_until(prover.runs)
        process.send_signal(number)
        assert client.line() == "S;2"
        prover.open()
        for reply in (client.finished(), client.finished()):
            assert (reply.code, reply.flag, reply.path.read_text()) == (3, 0, "once\n")
        assert unread.read_text() == "earlier\n"
        client.close()
        assert b"lost the shared server" in relay.stderr.read()
    assert not os.listdir(tmp_path / "a")


@pytest.mark.parametrize("last", [b"F;0;0;0.1;0;/cut", b"F;0;0;0.1;0;\n", b"F;7;0;0.1;0;/other\n"])
def test_a_reply_that_is_cut_or_wrong_is_not_passed_on(tmp_path, last):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(tmp_path / "s"))
        listener.listen()
        listener.settimeout(PATIENCE)
        with relayed(tmp_path / "a", tmp_path / "s") as (_, client):
            client.send("run;1;0;0;false")
            with listener.accept()[0] as connection, connection.makefile("rb") as lines:
                lines.readline()
                connection.sendall(b"jobsup;1\n")
                assert lines.readline().startswith(b"run;0;")
                connection.sendall(last)
            assert client.finished().code == 1


def test_with_no_server_it_says_so_and_serves_locally(tmp_path):
    with relayed(tmp_path / "a", tmp_path / "absent") as (relay, client):
        assert client.run("run;1;0;0;echo;here").path.read_text() == "here\n"
        client.close()
        assert f"no shared server at {tmp_path}/absent" in relay.stderr.read().decode()


def test_a_stopping_relay_answers_each_job_as_killed(tmp_path, marker):
    with (
        server(tmp_path, "-j", 1) as (_, shared),
        Client(shared),
        relayed(tmp_path / "a", shared) as (relay, client),
    ):
        client.send(f"run;1;0;0;sleep;{marker}", "run;2;0;0;sleep;99")
        wait_until(marker.sleepers)
        relay.terminate()
        assert [client.finished()[1:4] for _ in range(2)] == [(9, 0, 1)] * 2
        wait_until(lambda: not marker.processes())
