"""The commands that change or show a running supervisor."""

import json
from typing import Annotated, Any

import typer

from ..control import blocking
from ..control.wire import Message
from .options import parse_parallel
from .stdout import standard_output, write_line

Control = Annotated[
    str | None,
    typer.Option(metavar="PATH", help="The supervisor's socket.  [default: the only one running]"),
]


def ask(control: str | None, command: str, **arguments: Any) -> Message:
    return blocking.ask(control, command, arguments)


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    control: Control = None,
) -> None:
    """Show what a running supervisor is doing."""
    with standard_output() as out:
        answer = ask(control, "status")
        if as_json:
            write_line(out, json.dumps(answer))
        else:
            from .status_view import console, render

            console().print(render(answer))


def parallel(
    count: Annotated[int, typer.Argument(metavar="N", parser=parse_parallel, help="As for -j.")],
    control: Control = None,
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
    ids: Annotated[list[str], typer.Argument(metavar="ID...", help="As `jobsup status` shows it.")],
    control: Control = None,
) -> None:
    """Drop jobs from the queue, or kill their whole trees."""
    # A server of an earlier release may still be running, and takes only one.
    ask(control, "cancel", **{"ids": ids} if ids[1:] else {"id": ids[0]})
