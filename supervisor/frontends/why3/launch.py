"""Listening before Trio and Typer load. Why3 that finds no server at 0.1 s waits until 0.5 s."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

assert sys.platform != "win32"

from ...transport.unix import bind_early


def _socket_option(arguments: list[str]) -> str | None:
    path = None
    for word, following in zip(arguments, [*arguments[1:], None], strict=False):
        if word in ("--socket", "-s"):
            path = following
        elif word.startswith("--socket="):
            path = word.removeprefix("--socket=")
    return path


@contextmanager
def listen_early(arguments: list[str]) -> Iterator[None]:
    """Bind the socket that the server's arguments name. Clients wait in its backlog."""
    path = _socket_option(arguments)
    if not path or "--help" in arguments:
        yield
        return
    if "--single-client" in arguments:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Until the server handles it, SIGTERM must still unwind and remove the socket.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with bind_early(path):
        yield
