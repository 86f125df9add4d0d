"""What PID 1 owes a container: reaping the processes whose parents have died."""

import os
import signal
import sys
from contextlib import suppress

import trio

assert sys.platform != "win32"

from .keeper.procfs import children, has_ended, stat_fields

# Whoever in this process started a child has this long to collect its status.
_OWNERS_SECONDS = 1


async def reap_orphans() -> None:
    with trio.open_signal_receiver(signal.SIGCHLD) as signals:
        while True:
            with suppress(OSError):
                dead = [pid for pid in children() if has_ended(stat_fields(pid))]
                await trio.sleep(_OWNERS_SECONDS)
                for pid in dead:
                    with suppress(ChildProcessError):
                        os.waitpid(pid, os.WNOHANG)
            await anext(signals)
