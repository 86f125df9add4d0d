"""The last resort for a job that has lost both its keeper and the warden."""

import os
import signal
import sys
from contextlib import suppress

assert sys.platform != "win32"

from .keeper.procfs import below

if sys.platform == "linux":
    from .keeper.procfs import PARENT, list_proc, stat_fields

    def _parents() -> dict[int, int]:
        found = ((name, stat_fields(name)) for name in list_proc("") if name.isdigit())
        return {int(name): int(fields[PARENT]) for name, fields in found if fields}

else:
    import psutil

    def _parents() -> dict[int, int]:
        return {process.pid: process.info["ppid"] for process in psutil.process_iter(["ppid"])}


def kill_session(keeper: int) -> None:
    """Kill what is left in a keeper's session, and whatever descends from that."""
    members: list[int] = []
    children: dict[int, list[int]] = {}
    with suppress(OSError):
        for pid, parent in _parents().items():
            children.setdefault(parent, []).append(pid)
            with suppress(OSError):
                members += [pid] * (os.getsid(pid) == keeper)
    for pid in (*members, *below(children, members)):
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)
