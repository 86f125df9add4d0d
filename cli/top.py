"""`jobsup top`."""

import time
from typing import Annotated

from ..base.settings import DURATION
from ..control.blocking import connect
from ..control.wire import Gone
from .controlling import Control
from .options import quantity_option
from .stdout import standard_output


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
                while True:
                    time.sleep(interval)
                    live.update(render(connection.ask("status")), refresh=True)
        except Gone:
            screen.print("The supervisor has stopped.")


def command(
    interval: Annotated[
        float, quantity_option(DURATION, "--interval", help="Time between updates.")
    ] = 1.0,
    control: Control = None,
) -> None:
    """Watch each running job's CPU and memory against its limits. Ctrl-C leaves."""
    with standard_output():
        _watch(control, interval)
