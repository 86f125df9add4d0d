"""A blocking Why3 client, and a real server for it."""

import io
import json
import os
import socket
import subprocess
from collections import namedtuple
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

import typer

from jobsup.cli import why3_cache
from jobsup.transport.unix import address_of
from tests.support import JOBSUP, PATIENCE, background, wait_until

Finished = namedtuple("Finished", "id code seconds flag path")


class Client:
    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(PATIENCE)
        wait_until(lambda: self._connect(str(path)))
        self._lines = self.socket.makefile("rb")

    def _connect(self, path):
        with address_of(path) as address:
            return self.socket.connect_ex(address) == 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._lines.close()
        self.socket.close()

    def send(self, *lines):
        self.socket.sendall(b"".join(os.fsencode(line) + b"\n" for line in lines))

    def line(self):
        return os.fsdecode(self._lines.readline().removesuffix(b"\n"))

    def finished(self):
        """The next F, past any S."""
        while (line := self.line()).startswith("S;"):
            pass
        kind, id, code, seconds, flag, path = line.split(";", 5)
        assert kind == "F"
        return Finished(id, int(code), float(seconds), int(flag), Path(path))

    def run(self, line):
        self.send(line)
        return self.finished()


@contextmanager
def server(folder, *options, path=None, **popen):
    """Yields the process and its socket's path."""
    path = path or folder / "why3.sock"
    argv = [*JOBSUP, "serve", "why3", "--socket", path, *options]
    with background(argv, cwd=folder, stderr=subprocess.PIPE, **popen) as process:
        yield process, path


def summary(cache):
    """What `jobsup why3 cache --json` prints."""
    with redirect_stdout(io.StringIO()) as printed, suppress(typer.Exit):
        why3_cache.command(cache, as_json=True)
    return json.loads(printed.getvalue())


class Gated:
    """A prover whose task is a shell script, in which `gate` waits until the test calls `open`."""

    def __init__(self, folder):
        self._folder = folder
        self.program = folder / "gated"
        self.program.write_text(
            f"#!/bin/sh\ngate() {{ until [ -e {folder}/open ]; do sleep 0.05; done; }}\n"
            f'echo >>{folder}/runs\neval "$(cat "$1")"\n'
        )
        self.program.chmod(0o755)

    def task(self, id):
        return self._folder / f"task{id}"

    def line(self, id, script, seconds=0):
        self.task(id).write_text(f"{script}\n")
        return f"run;{id};{seconds};0;{self.program};{self.task(id)}"

    def open(self):
        (self._folder / "open").touch()

    def runs(self):
        return sum(path.stat().st_size for path in self._folder.glob("runs"))
