"""`jobsup status`."""

import json
from typing import Annotated

import typer

from .controlling import Control, ask


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    control: Control = None,
) -> None:
    """Show what a running supervisor is doing."""
    status = ask(control, "status")
    if as_json:
        print(json.dumps(status))
    else:
        from .status_view import console, render

        console().print(render(status))
