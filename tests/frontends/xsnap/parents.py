"""A worker's parent that shares no code with jobsup, and ways to start jobsup for it."""

import fcntl
import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from tests.interop.xsnap import SETUP_SECONDS
from tests.support import JOBSUP, PATIENCE, background

ON_THE_ENGINE = [pytest.mark.usefixtures("engine"), pytest.mark.timeout(SETUP_SECONDS)]
SERVE = [*JOBSUP, "serve", "xsnap"]

PRELUDE = """
globalThis.bytes = value => new TextEncoder().encode(String(value)).buffer;
globalThis.text = buffer => new TextDecoder().decode(buffer);
globalThis.ask = query => text(issueCommand(bytes(query)));
globalThis.busy = ms => { for (const end = Date.now() + ms; Date.now() < end; ); };
"""
RUNAWAY = "resetMeter(0,0); for(;;);"
HOARD = "const hoard = []; for (let i = 0; i < 400; i++) hoard.push(new ArrayBuffer(1e6))"
RECURSE = "(function down() { return 1 + down() })()"


class Parent:
    def __init__(self, to_worker, from_worker):
        self.to_worker = to_worker
        self.from_worker = from_worker

    def write(self, data):
        self.to_worker.write(data)
        self.to_worker.flush()

    def send(self, message):
        message = message.encode() if isinstance(message, str) else message
        self.write(b"%d:%b," % (len(message), message))

    def receive(self):
        """None at the end."""
        digits = b""
        while (byte := self.from_worker.read(1)) not in b":":
            digits += byte
        if not byte:
            return None
        message = self.from_worker.read(int(digits))
        assert self.from_worker.read(1) == b","
        return message

    def ask(self, message):
        self.send(message)
        return self.receive()

    def result(self, message):
        meter, _, result = self.ask(message).partition(b"\1")
        assert meter.startswith(b'.{"'), meter
        return result

    def close(self):
        with suppress(OSError):
            self.to_worker.close()
        self.from_worker.close()


@contextmanager
def drop_in(*arguments, fds=None, through=(), command=SERVE):
    """A Parent of `jobsup serve xsnap`, over pipes. Its `process` has stdout and stderr piped."""
    (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
    parent = Parent(os.fdopen(our_out, "wb"), os.fdopen(our_in, "rb"))
    wanted = {3: their_in, 4: their_out} | (fds or {})
    high = {number: fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, 100) for number, fd in wanted.items()}
    moves = " ".join(f"{number}<&{fd} {fd}<&-" for number, fd in high.items())
    argv = ["bash", "-c", f'exec "$@" {moves}', "-", *through, *command, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with ExitStack() as stack:
        stack.callback(parent.close)
        parent.process = stack.enter_context(background(argv, pass_fds=high.values(), **pipes))
        for fd in (their_in, their_out, *high.values()):
            os.close(fd)
        yield parent


@contextmanager
def listening(path, *arguments):
    argv = [*SERVE, "--socket", path, *arguments]
    with background(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        assert b"listening" in server.stderr.readline()
        server.socket = path
        yield server


@contextmanager
def connected(path):
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(str(path))
        connection.settimeout(PATIENCE)
        parent = Parent(connection.makefile("wb"), connection.makefile("rb"))
        parent.socket = connection
        try:
            yield parent
        finally:
            parent.close()


def workers(pid=None):
    """The live workers below a process, by default this one."""
    found = []
    for process in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            if process.name() == "xsnap-worker" and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found
