"""The other ends of DMS connections, written from the protocol's facts without our codec."""

import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import trio

from jobsup.transport.tcp import Endpoint, parse_networks
from tests.support import JOBSUP, PATIENCE, background, wait_until

JOBSUP_CC = str(Path(sys.executable).with_name("jobsup-cc"))


def arg(data):
    data = data.encode() if isinstance(data, str) else data
    return b"%08x" % len(data) + data


def request(line, files):
    sent = b"".join(b"FILE" + arg(name) + arg(content) for name, content in files.items())
    return b"COMP" + arg(line) + sent + b"STOP"


def split_reply(data):
    def take():
        nonlocal data
        end = 8 + int(data[:8], 16)
        assert len(data) >= end
        value, data = data[8:end], data[end:]
        return value

    reply = SimpleNamespace(stdout=take(), stderr=take(), files={})
    while data.startswith(b"FILE"):
        data = data[4:]
        name = take().decode()
        reply.files[name] = take()
    assert data.startswith(b"EXCO")
    data = data[4:]
    reply.code = int(take())
    assert not data
    return reply


def endpoint(host="127.0.0.1", port=0, allow=()):
    return Endpoint(host=host, port=port, allow=parse_networks(allow))


async def dial(address, source="127.0.0.1"):
    return await trio.open_tcp_stream(*address, local_address=source)


async def read_to_end(stream):
    received = b""
    with trio.fail_after(PATIENCE), suppress(trio.BrokenResourceError):
        async for data in stream:
            received += data
    return received


async def talk(address, data, source="127.0.0.1"):
    """Everything that comes back before the connection closes."""
    async with await dial(address, source) as stream:
        with suppress(trio.BrokenResourceError):
            await stream.send_all(data)
        return await read_to_end(stream)


@contextmanager
def listening(host="127.0.0.1"):
    """A port that accepts connections, and no more."""
    with socket.create_server((host, 0)) as listener:
        yield listener


@contextmanager
def canned(answer, last_word):
    """A server that answers whatever ends in `last_word`. Yields HOST:PORT and what it heard."""
    heard = []

    def serve():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection:
                    data = b""
                    while not data.endswith(last_word) and (more := connection.recv(1 << 16)):
                        data += more
                    heard.append(data)
                    connection.sendall(answer)

    with listening() as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}", heard
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join(PATIENCE)


@contextmanager
def daemon(folder, kind, host, *options, port=0):
    """A real `jobsup serve`, with its `address` as HOST:PORT once it listens."""
    log = Path(folder, f"{kind}-{host}-{os.urandom(4).hex()}.log")
    argv = [*JOBSUP, "serve", kind, "--host", host, "--port", port, *options]
    env = os.environ | {"TMPDIR": str(folder)}
    with log.open("wb") as stderr, background(argv, stderr=stderr, env=env) as process:

        def announced():
            assert process.poll() is None, log.read_text()
            return re.search(r"listening on (\S+)\n", log.read_text())

        process.address = wait_until(announced)[1]
        yield process


def members(scheduler):
    """HOST:PORT -> (load, done), from INFO over UDP."""
    host, port = scheduler.split(":")
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.settimeout(PATIENCE)
        udp.sendto(b"INFO", (host, int(port) + 1))
        entries = [entry.split(";") for entry in udp.recv(1 << 16).decode().split("/")[2:] if entry]
    return {address: (int(load), int(done)) for address, _, load, done in entries}


@contextmanager
def farm(folder, slots=2):
    """A scheduler and two registered servers."""
    with daemon(folder, "dms-scheduler", "127.0.0.1") as scheduler:
        options = ("--scheduler", scheduler.address, "-j", slots)
        with (
            daemon(folder, "dms", "127.0.0.2", *options) as first,
            daemon(folder, "dms", "127.0.0.3", *options) as second,
        ):
            wait_until(lambda: len(members(scheduler.address)) == 2)
            yield scheduler, first, second


def wrapper_environment(scheduler, **switches):
    named = {f"JOBSUP_DMS_{name.upper()}": str(value) for name, value in switches.items()}
    return os.environ | {"JOBSUP_DMS_SCHEDULER": scheduler, "LC_ALL": "C"} | named


def wrapped(folder, scheduler, *argv, **switches):
    env = wrapper_environment(scheduler, **switches)
    return subprocess.run(
        [JOBSUP_CC, *argv], cwd=folder, env=env, capture_output=True, timeout=4 * PATIENCE
    )
