"""`jobsup top`."""

from typing import Annotated

import trio

from ..base.settings import DURATION
from ..control.client import Gone, connect
from .controlling import Control
from .options import quantity_option


async def _watch(control: str | None, interval: float) -> None:
    from rich.live import Live

    from .status_view import console, render

    screen = console()
    async with await connect(control) as connection:
        status = await connection.ask("status")
        if not screen.is_terminal:
            screen.print(render(status))
            return
        try:
            with Live(render(status), console=screen, screen=True, auto_refresh=False) as live:
                while True:
                    await trio.sleep(interval)
                    live.update(render(await connection.ask("status")), refresh=True)
        except Gone:
            screen.print("The supervisor has stopped.")


def command(
    interval: Annotated[
        float, quantity_option(DURATION, "--interval", help="Time between updates.")
    ] = 1.0,
    control: Control = None,
) -> None:
    """Watch each running job's CPU and memory against its limits. Ctrl-C leaves."""
    trio.run(_watch, control, interval)
