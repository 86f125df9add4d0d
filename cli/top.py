"""`jobsup top`."""

import os
import sys
import time
from contextlib import suppress
from typing import Annotated

from ..base.settings import DURATION
from ..control.blocking import connect
from ..control.wire import Gone
from .controlling import Control
from .options import quantity_option
from .stdout import standard_output

_KEY_POLL_SECONDS = 0.05


def _key_within(seconds: float) -> bytes:
    """What is typed next, or nothing once the time is up."""
    if sys.platform == "win32":
        import msvcrt

        end = time.monotonic() + seconds
        while not msvcrt.kbhit() and time.monotonic() < end:
            time.sleep(_KEY_POLL_SECONDS)
        return msvcrt.getch() if msvcrt.kbhit() else b""
    import select
    import termios
    import tty

    # Stdin may be no terminal. If it is another process's turn there, its keys are not ours.
    with suppress(OSError, termios.error):
        if os.tcgetpgrp(0) == os.getpgrp():
            before = termios.tcgetattr(0)
            try:
                tty.setcbreak(0, termios.TCSANOW)
                return os.read(0, 64) if select.select([0], [], [], seconds)[0] else b""
            finally:
                termios.tcsetattr(0, termios.TCSANOW, before)
    time.sleep(seconds)
    return b""


def _watch(control: str | None, interval: float) -> None:
    from rich.live import Live

    from .status_view import console, render

    screen = console()
    with connect(control) as connection:
        status = connection.ask("status")
        if not screen.is_terminal:
            screen.print(render(status))
            return
        try:
            with Live(render(status), console=screen, screen=True, auto_refresh=False) as live:
                while b"q" not in _key_within(interval):
                    live.update(render(connection.ask("status")), refresh=True)
        except Gone:
            screen.print("The supervisor has stopped.")


def command(
    interval: Annotated[
        float, quantity_option(DURATION, "--interval", help="Time between updates.")
    ] = 1.0,
    control: Control = None,
) -> None:
    """Watch each running job's CPU and memory against its limits. q leaves."""
    with standard_output():
        _watch(control, interval)
