"""The commands that change or show a running supervisor."""

import json
from typing import Annotated, Any

import trio
import typer

from ..control import client
from ..control.wire import Message

Control = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="The supervisor's socket.  [default: the only one running]"),
]


def ask(control: str | None, command: str, **arguments: Any) -> Message:
    return trio.run(client.ask, control, command, arguments)


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    control: Control = None,
) -> None:
    """Show what a running supervisor is doing."""
    answer = ask(control, "status")
    if as_json:
        print(json.dumps(answer))
    else:
        from .status_view import console, render

        console().print(render(answer))


def parallel(
    count: Annotated[int, typer.Argument(metavar="N", min=1)], control: Control = None
) -> None:
    """Change how many jobs run at once. Lowering it kills nothing."""
    ask(control, "parallel", count=count)


def pause(control: Control = None) -> None:
    """Start no more jobs until `resume`. Running jobs go on."""
    ask(control, "pause")


def resume(control: Control = None) -> None:
    """Start jobs again after `pause`."""
    ask(control, "resume")


def cancel(
    id: Annotated[str, typer.Argument(metavar="ID", help="As `jobsup status` shows it.")],
    control: Control = None,
) -> None:
    """Drop a job from the queue, or kill its whole tree."""
    ask(control, "cancel", id=id)
