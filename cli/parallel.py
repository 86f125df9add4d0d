"""`jobsup parallel`."""

from typing import Annotated

import typer

from .controlling import Control, ask


def command(
    count: Annotated[int, typer.Argument(metavar="N", min=1)], control: Control = None
) -> None:
    """Change how many jobs run at once. Lowering it kills nothing."""
    ask(control, "parallel", count=count)
