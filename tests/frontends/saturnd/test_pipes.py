"""A real daemon against clients with the habits of those found in the wild."""

import os
import select
import struct
import sys
from contextlib import ExitStack

import pytest

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup import Result, Verdict
from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.pipes import open_pipes
from jobsup.frontends.saturnd.store import KeptRun
from tests.frontends.saturnd.daemons import create, daemon_process, new_store
from tests.support import PATIENCE

MEGABYTE = bytes(range(250)) * 4000
ROUNDS = 200


def about(opcode, id):
    return opcode + struct.pack(">Q", id)


def create_bytes(*argv):
    strings = b"".join(struct.pack(">I", len(word)) + word for word in argv)
    return b"CR" + bytes(13) + struct.pack(">I", len(argv)) + strings


def request_pipe(pipes, flags=0):
    return open(os.open(pipes / "saturnd-request-pipe", os.O_WRONLY | flags), "wb", buffering=0)


def reply_pipe(pipes, flags=0):
    return open(os.open(pipes / "saturnd-reply-pipe", os.O_RDONLY | flags), "rb", buffering=0)


def send(pipes, data):
    with request_pipe(pipes) as pipe:
        pipe.write(data)


def reading_to_eof(pipes, request, _sizes=None):
    send(pipes, request)
    with reply_pipe(pipes) as pipe:
        return pipe.readall()


def one_read_per_field(pipes, request, sizes):
    send(pipes, request)
    with reply_pipe(pipes) as pipe:
        return b"".join(pipe.read(size) for size in sizes)


def a_byte_at_a_time(pipes, request, sizes):
    with request_pipe(pipes) as pipe:
        for byte in request:
            pipe.write(bytes([byte]))
            os.sched_yield()
    with reply_pipe(pipes) as pipe:
        return pipe.read(sum(sizes))


def keeping_the_request_open(pipes, request, sizes):
    with request_pipe(pipes) as held:
        held.write(request)
        with reply_pipe(pipes) as pipe:
            return pipe.read(sum(sizes))


def needing_a_reader_at_once(pipes, request, sizes):
    with request_pipe(pipes, os.O_NONBLOCK) as pipe:
        pipe.write(request)
    with reply_pipe(pipes) as pipe:
        return pipe.read(sum(sizes))


@pytest.fixture
def daemon(tmp_path):
    """Task 0 has a megabyte of stdout."""
    with new_store(tmp_path) as store:
        result = Result(Verdict.FAILED, exit_code=3, stdout=MEGABYTE)
        store.record([KeptRun(store.create(create("big"), 0), "big", 60, result)])
    with daemon_process(tmp_path) as daemon:
        yield daemon
        assert daemon.process.poll() is None


def assert_unharmed(daemon, id):
    assert reading_to_eof(daemon.pipes, create_bytes(b"next")) == about(b"OK", id)


@pytest.mark.parametrize(
    "client",
    [
        reading_to_eof,
        one_read_per_field,
        a_byte_at_a_time,
        keeping_the_request_open,
        needing_a_reader_at_once,
    ],
)
def test_each_habit_gets_200_right_answers_in_a_row(daemon, client):
    def check(request, *fields):
        assert client(daemon.pipes, request, [*map(len, fields)]) == b"".join(fields)

    for id in range(1, ROUNDS // 4 + 1):
        check(create_bytes(b"echo", b"%d" % id), b"OK", struct.pack(">Q", id))
        check(about(b"SO", id), b"ER", b"NR")
        check(about(b"TX", 0), b"OK", b"\0\0\0\1", struct.pack(">q", 60), b"\0\3")
        check(about(b"RM", id), b"OK")
    if sys.platform == "linux" or client is reading_to_eof:
        check(about(b"SO", 0), b"OK", struct.pack(">I", len(MEGABYTE)), MEGABYTE)


def test_a_client_that_dies_half_way_creates_nothing(daemon):
    request = create_bytes(b"echo", b"half")
    for round in range(1, ROUNDS + 1):
        send(daemon.pipes, request[: 1 + round % (len(request) - 1)])
        daemon.wait_for_log("stopped half way", round)
        assert_unharmed(daemon, round)


def test_the_reply_to_a_dead_client_never_reaches_the_next(daemon):
    for round in range(1, ROUNDS + 1):
        send(daemon.pipes, about(b"TX", 0))
        assert_unharmed(daemon, round)


@pytest.mark.parametrize("wanted", [0, 2, 100], ids=["never", "the type only", "part"])
@pytest.mark.parametrize("lingers", [False, True], ids=["leaves", "lingers"])
def test_what_a_client_does_not_read_never_reaches_the_next(daemon, wanted, lingers):
    for round in range(1, ROUNDS + 1):
        send(daemon.pipes, about(b"SO", 0 if wanted > 2 and sys.platform == "linux" else 1 << 63))
        with reply_pipe(daemon.pipes) as pipe:
            pipe.read(wanted)
            if not lingers:
                pipe.close()
            assert_unharmed(daemon, round)


def test_a_reply_larger_than_the_pipe_arrives_or_is_given_up(daemon):
    argument = b"x" * (3 << 20)
    assert reading_to_eof(daemon.pipes, create_bytes(b"echo", argument)) == about(b"OK", 1)
    assert daemon.ask(wire.List()).tasks[1].argv == (b"echo", argument)
    send(daemon.pipes, b"LS")
    with reply_pipe(daemon.pipes):
        daemon.wait_for_log("stopped reading")
        assert_unharmed(daemon, 2)


def test_half_a_request_from_a_silent_client_is_dropped(daemon):
    with request_pipe(daemon.pipes) as stalled:
        stalled.write(b"RM\0\0")
        daemon.wait_for_log("stopped half way")
        assert_unharmed(daemon, 1)


def test_bad_requests_are_logged_and_refused_and_create_nothing(daemon):
    too_long = create_bytes(b"echo")[:-8] + struct.pack(">I", (16 << 20) + 1)
    for id, (request, cause) in enumerate(
        [
            (b"ZZ" + about(b"RM", 0), "0x5a5a is unknown"),
            (create_bytes(b"echo")[:-1], "half way"),
            (create_bytes(), "ARGC is 0"),
            (too_long + b"TM" * (1 << 20), "over 16 MiB"),
        ],
        1,
    ):
        assert reading_to_eof(daemon.pipes, request) == b"ERBR"
        assert cause in daemon.log.read_text()
        assert_unharmed(daemon, id)
    assert [task.argv for task in daemon.ask(wire.List()).tasks] == [(b"big",), *[(b"next",)] * 4]


@pytest.mark.parametrize("opens_late", [False, True], ids=["old pipe", "new pipe"])
async def test_a_client_that_comes_during_the_rename_gets_its_own_reply(
    tmp_path, monkeypatch, opens_late
):
    readers, replace = [], os.replace

    def replace_slowly(*paths):
        readers.pop().close()
        send(tmp_path, b"LS")
        if not opens_late:
            open_reply()
        monkeypatch.setattr(os, "replace", replace)
        replace(*paths)

    def open_reply():
        readers.append(stack.enter_context(reply_pipe(tmp_path, os.O_NONBLOCK)))

    with open_pipes(tmp_path) as pipes, ExitStack() as stack:
        open_reply()
        monkeypatch.setattr(os, "replace", replace_slowly)
        await pipes.send(b"for the dead")
        assert await pipes.receive() == wire.List()
        if opens_late:
            open_reply()
        await pipes.send(b"for the living")
        assert readers[0].read(99) == b"for the living"


def test_a_client_left_waiting_by_a_dead_daemon_is_let_go(tmp_path):
    os.mkfifo(tmp_path / "saturnd-reply-pipe")
    with reply_pipe(tmp_path, os.O_NONBLOCK) as waiting, open_pipes(tmp_path):
        assert select.select([waiting], [], [], PATIENCE)[0]
        assert waiting.read(2) == b""
