"""Stopping a running supervisor from outside, also one of a release that has no such request."""

import os
import signal
import sys
import time
from contextlib import suppress

from ..errors import InputError, JobsupError
from .blocking import Connection, connect
from .wire import Gone

_POLL_SECONDS = 0.1


def _pid_to_signal(connection: Connection) -> int:
    """0 if no signal of ours can stop it in good order."""
    if sys.platform == "linux":
        import socket
        import struct

        from ..transport.unix import address_of

        # The pid that it reports may be a container's, and here be another process's.
        with socket.socket(socket.AF_UNIX) as probe, address_of(connection.path) as address:
            probe.connect(address)
            credentials = probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
        return int(struct.unpack("iII", credentials)[0])
    return 0 if sys.platform == "win32" else int(connection.ask("identify")["pid"])


def _stop_by_signal(connection: Connection, drain: bool) -> None:
    pid = _pid_to_signal(connection)
    while drain:
        connection.ask("pause")  # Each time, in case someone has resumed it.
        if not connection.ask("status")["running"]:
            break
        time.sleep(_POLL_SECONDS)
    if not pid:
        state = "is paused, with no job running" if drain else "still runs"
        raise JobsupError(
            f"the server {state}: it is from an earlier jobsup, and cannot be signalled from here; "
            "stop it where it was started"
        )
    os.kill(pid, signal.SIGTERM)
    while True:
        connection.ask("identify")
        time.sleep(_POLL_SECONDS)


def stop(control: str | None, *, drain: bool) -> None:
    """Return once it has hung up, by when its jobs are dead and its state is free for the next."""
    with connect(control) as connection, suppress(Gone):
        with suppress(InputError):  # An earlier release does not know the request.
            connection.ask("stop", drain=drain)
        _stop_by_signal(connection, drain)
