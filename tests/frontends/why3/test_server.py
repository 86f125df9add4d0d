"""`jobsup serve why3`, as a client sees it."""

import resource
import signal
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.frontends.why3.client import Client, server
from tests.support import PATIENCE, jobsup, wait_until


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("why3")
    options = ["--wall-factor", "8", "--log-level", "error", "--control", folder / "control"]
    with server(folder, *options) as (_, path):
        yield path


@pytest.fixture
def client(path):
    with Client(path) as client:
        client.send("parallel;1")
        yield client


def test_a_run_gives_s_then_f_with_both_streams_in_one_private_file(client, path):
    client.send("run;é 1;5;1000;sh;-c;echo a && echo b >&2 && echo c$0 && exit 4;")
    assert client.line() == "S;é 1"
    reply = client.finished()
    assert (reply.id, reply.code, reply.flag) == ("é 1", 4, 0)
    assert reply.path.read_text() == "a\nb\nc\n"
    assert (reply.path.parent, reply.path.stat().st_mode & 0o777) == (path.parent, 0o600)
    assert path.stat().st_mode & 0o777 == 0o600


def test_runstdin_feeds_the_file(client, tmp_path):
    (tmp_path / "goal").write_bytes(b"\xff goal")
    assert client.run(f"runstdin;1;0;0;cat;{tmp_path}/goal").path.read_bytes() == b"\xff goal"


@pytest.mark.parametrize("line", ["run;1;0;0;no-such-prover", "runstdin;1;0;0;cat;no-such-file"])
def test_what_cannot_start_gives_s_then_code_1_and_the_reason(client, line):
    client.send(line)
    assert client.line() == "S;1"
    reply = client.finished()
    assert (reply.code, reply.flag) == (1, 0)
    assert "no-such" in reply.path.read_text()


def test_death_by_any_signal_gives_its_number_and_flag_1(client):
    reply = client.run("run;1;5;0;sh;-c;kill -SEGV $$")
    assert (reply.code, reply.flag) == (11, 1)


def test_a_fractional_timeout_limits_the_whole_tree(client):
    reply = client.run("run;1;0.4;0;sh;-c;cat /dev/zero >/dev/null & wait")
    assert (reply.code, reply.flag) == (9, 1)
    assert reply.seconds >= 0.4


def test_the_wall_backstop_reports_a_time_that_why3_takes_for_a_timeout(client):
    reply = client.run("run;1;0.05;0;sleep;99")
    assert (reply.code, reply.flag) == (9, 1)
    assert reply.seconds >= 0.4


def test_memlimit_is_address_space_in_mebibytes(client):
    assert client.run("run;1;0;100;sh;-c;ulimit -v").path.read_text() == "102400\n"


def test_interrupts_reach_running_and_queued_jobs(client, marker):
    client.send(f"run;1;0;0;sh;-c;setsid sleep {marker} & wait", "run;2;0;0;true")
    assert client.line() == "S;1"
    wait_until(marker.sleepers)
    client.send("interrupt;2")
    kind, id, code, _, flag, file = client.line().split(";")
    assert (kind, id, code, flag) == ("F", "2", "9", "1")
    with open(file) as output:
        assert output.read() == ""
    reply = client.run("interrupt;1")
    assert (reply.id, reply.code, reply.flag) == ("1", 9, 1)
    assert not marker.processes()


def test_output_that_was_cut_is_not_shown_since_its_start_may_read_as_an_answer(tmp_path):
    with server(tmp_path, "--output-limit", "5B") as (_, path), Client(path) as client:
        reply = client.run("run;1;0;0;echo;unsatisfied precondition")
        assert (reply.code, reply.flag) == (9, 1)
        assert reply.path.read_text() == "jobsup: the output is over --output-limit\n"


def test_output_that_cannot_be_stored_is_a_kill_and_is_not_shown(tmp_path):
    with server(tmp_path) as (process, path), Client(path) as client:
        assert client.run("run;0;0;0;true").code == 0
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (5, 5))
        reply = client.run("run;1;0;0;echo;unsatisfied precondition")
        assert (reply.code, reply.seconds, reply.flag) == (9, 0, 1)
        assert "unsat" not in reply.path.read_text()


def test_a_real_file_is_named_after_the_servers_directory_has_gone(tmp_path):
    (folder := tmp_path / "gone").mkdir()
    with server(folder, path=tmp_path / "s") as (_, path), Client(path) as client:
        client.run("run;0;0;0;true").path.unlink()
        folder.rmdir()
        reply = client.run("run;1;0;0;true")
        assert reply.code != 0 and reply.path.is_file()


def test_an_interrupt_in_the_same_write_as_its_run_is_not_lost(client):
    for _ in range(20):
        assert client.run("run;7;0;0;sleep;99\ninterrupt;7").path.exists()


def test_ids_are_private_and_parallel_is_shared(client, path, marker):
    with Client(path) as other:
        client.send(f"run;1;0;0;sleep;{marker}", f"run;1;0;0;sleep;{marker}")
        wait_until(marker.sleepers)
        other.send("parallel;3", "interrupt;1")
        assert other.run("run;1;0;0;true").code == 0
        wait_until(lambda: len(marker.sleepers()) == 2)
    client.send("interrupt;1")
    assert [client.finished().code for _ in range(2)] == [9, 9]


def test_a_departed_clients_jobs_and_files_are_removed(client, marker):
    unread = client.run("run;0;0;0;echo;unread").path
    client.send(*[f"run;{id};0;0;sleep;{marker}" for id in (1, 2)])
    wait_until(marker.sleepers)
    client.close()
    wait_until(lambda: not unread.exists())
    assert not marker.processes()


def test_clients_that_vanish_or_never_read_delay_no_one(client, path):
    for _ in range(10):
        with Client(path) as hasty:
            hasty.send("run;1;0;0;true")
    with Client(path) as deaf:
        deaf.send(*[f"run;{'x' * 50_000};0;0;true"] * 40)
        assert [client.run("run;1;0;0;true").code for _ in range(60)] == [0] * 60
        assert len([deaf.finished() for _ in range(40)]) == 40


def test_a_malformed_line_is_logged_and_an_oversized_one_ends_its_connection(tmp_path):
    with server(tmp_path) as (process, path), Client(path) as good, Client(path) as bad:
        with suppress(ConnectionError):
            bad.send("x" * (5 << 20))
            assert bad.line() == ""
        good.send("nonsense", "run;short", "parallel;0", "interrupt;unknown")
        assert good.run("run;1;0;0;true").code == 0
        process.terminate()
        log = process.stderr.read().decode()
    assert "unknown command in b'nonsense'" in log
    assert "line over 4194304 bytes" in log


def test_single_client_exits_after_the_last_of_several(tmp_path):
    with server(tmp_path, "--single-client", "--logging") as (process, path):
        with Client(path) as first:
            with Client(path) as second:
                second.run("run;1;0;0;true")
            assert first.run("run;1;0;0;false").code == 1
        assert process.wait(PATIENCE) == 0
        assert process.stderr.read() == b""
    assert [entry.name for entry in tmp_path.iterdir()] == ["why3server.log"]
    assert "failed: false" in (tmp_path / "why3server.log").read_text()


def test_sigterm_answers_each_job_and_leaves_nothing(tmp_path, marker):
    with server(tmp_path, "-j", "1") as (process, path), Client(path) as client:
        client.send(f"run;1;0;0;sleep;{marker}", "run;2;0;0;true")
        wait_until(marker.sleepers)
        process.terminate()
        assert sorted(client.finished().id for _ in range(2)) == ["1", "2"]
        assert process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert not marker.processes()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("obstacle", ["empty file", "stale socket", "long path"])
def test_it_listens_despite(tmp_path, obstacle):
    path = tmp_path / "s"
    if obstacle == "empty file":
        path.touch()
    elif obstacle == "stale socket":
        with socket.socket(socket.AF_UNIX) as stale:
            stale.bind(str(path))
    else:
        path = tmp_path / ("d" * 150) / "s"
        path.parent.mkdir()
    with server(tmp_path, path=path), Client(path) as client:
        assert client.run("run;1;0;0;pwd").path.read_text() == f"{tmp_path}\n"


def test_it_replaces_neither_content_nor_a_live_server(tmp_path):
    (tmp_path / "notes").write_text("mine")
    refusal = jobsup("serve", "why3", "--socket", tmp_path / "notes")
    assert (refusal.returncode, (tmp_path / "notes").read_text()) == (2, "mine")
    with server(tmp_path, "--single-client") as (_, path):
        wait_until(path.exists)
        refusal = jobsup("serve", "why3", "--socket", path)
        assert refusal.returncode == 2
        assert b"already listening" in refusal.stderr
        with Client(path) as client:
            assert client.run("run;1;0;0;true").code == 0


def test_bad_usage_leaves_no_socket(tmp_path):
    assert jobsup("serve", "why3", "--socket", tmp_path / "s", "-j", "x").returncode == 2
    assert not list(tmp_path.iterdir())


def test_it_listens_before_the_heavy_imports(tmp_path):
    program = (
        "import os, sys\n"
        "def spy(event, arguments):\n"
        "    if event == 'socket.bind':\n"
        "        print(*{'trio', 'typer', 'dataclasses'} & set(sys.modules), flush=True)\n"
        "        os._exit(0)\n"
        "sys.addaudithook(spy)\n"
        "from jobsup.cli.main import main; main()"
    )
    argv = [sys.executable, "-c", program, "serve", "why3", "--socket", tmp_path / "s", "-j", "2"]
    assert subprocess.check_output(argv, timeout=PATIENCE) == b"\n"
