"""`jobsup cancel`."""

from typing import Annotated

import typer

from .controlling import Control, ask


def command(
    id: Annotated[str, typer.Argument(metavar="ID", help="As `jobsup status` shows it.")],
    control: Control = None,
) -> None:
    """Drop a job from the queue, or kill its whole tree."""
    ask(control, "cancel", id=id)
