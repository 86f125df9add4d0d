"""`jobsup serve why3`, reached as Why3 reaches it: by opening the pipe as a plain file."""

import sys
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import JOBSUP, PATIENCE, background, wait_until


class Client:
    def __init__(self, file):
        self._file = file
        self.close = file.close

    def send(self, *fields):
        self._file.write(";".join(map(str, fields)).encode() + b"\n")

    def reply(self):
        return self._file.readline().decode().removesuffix("\n").split(";")

    def outcome(self, id):
        """The exit code, flag and output of a job, whose file the client then deletes."""
        kind, finished, code, _, flag, name = self.reply()
        assert (kind, finished) == ("F", id)
        output = Path(name).read_bytes()
        Path(name).unlink()
        return int(code), int(flag), output


class Server:
    def __init__(self, folder, stack):
        self._name = f"why3 é {uuid.uuid4().hex}sock"
        self._stack = stack
        # Why3 reserves the name with an empty file.
        (folder / self._name).touch()
        options = ["--socket", folder / self._name, "--single-client", "-j", "1"]
        argv = [*JOBSUP, "serve", "why3", *options]
        self.process = stack.enter_context(background(argv, cwd=folder))

    def connect(self):
        return Client(wait_until(self._open))

    def _open(self):
        assert self.process.poll() is None
        try:
            return self._stack.enter_context(open(f"\\\\.\\pipe\\{self._name}", "r+b", 0))
        except FileNotFoundError:
            return None


@pytest.fixture
def server(folder):
    with ExitStack() as stack:
        yield Server(folder, stack)


def test_two_clients_run_runstdin_parallel_and_interrupt(server, folder, family):
    first, second = server.connect(), server.connect()
    first.send("run", 1, 0, 0, *family.argv)
    assert first.reply() == ["S", "1"]
    wait_until(family.has_started)

    # The only slot is taken, so this job, with the same id, starts because of `parallel`.
    (folder / "but à prouver.smt2").write_bytes("(check-sat) é".encode())
    (folder / "copy it.py").write_text("import os; os.write(1, os.read(0, 99))")
    copy = [sys.executable, "copy it.py"]
    second.send("runstdin", 1, 5, 1000, *copy, folder / "but à prouver.smt2")
    second.send("parallel", 2)
    assert second.reply() == ["S", "1"]
    assert second.outcome("1") == (0, 0, "(check-sat) é".encode())

    second.send("interrupt", 1)
    second.send("run", 2, "5.", 0, sys.executable, "-c", "raise SystemExit('unknown')")
    assert second.reply() == ["S", "2"]
    assert second.outcome("2") == (1, 0, b"unknown\r\n")
    assert family.living() == 2

    first.send("interrupt", 1)
    assert first.outcome("1") == (9, 1, b"")
    assert family.living() == 0


def test_a_missing_prover_is_explained_in_the_output_file(server):
    client = server.connect()
    client.send("run", 1, 0, 0, "no-such-prover")
    assert client.reply() == ["S", "1"]
    code, flag, output = client.outcome("1")
    assert (code, flag) == (1, 0)
    assert b"cannot run no-such-prover" in output


def test_the_last_client_leaving_ends_its_jobs_and_the_server(server, family):
    client = server.connect()
    client.send("run", 1, 0, 0, *family.argv)
    wait_until(family.has_started)
    client.close()
    assert server.process.wait(PATIENCE) == 0
    assert family.living() == 0
