"""The commands that change or show a running supervisor."""

import json
from typing import Annotated, Any

import typer

from ..control.blocking import ask, connect, running
from ..control.wire import Message, Outdated
from .options import parse_parallel
from .stdout import standard_output, write_line

Control = Annotated[
    str | None,
    typer.Option(
        metavar="SERVER",
        help="Its socket, its pid, or a name such as queue.  [default: the only one running]",
    ),
]


def ask_queue(control: str | None, command: str, **arguments: Any) -> Message:
    with connect(control, offering="submit") as connection:
        identity = connection.ask("identify")
        if "submit" in identity["offers"] and command not in identity["offers"]:
            raise Outdated(control or identity["pid"])
        return connection.ask(command, **arguments)


def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    control: Control = None,
) -> None:
    """Show what a running supervisor is doing."""
    with standard_output() as out:
        answer = ask(control, "status", {})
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
    ask(control, "parallel", {"count": count})


def pause(control: Control = None) -> None:
    """Start no more jobs until `resume`. Running jobs go on."""
    ask(control, "pause", {})


def resume(control: Control = None) -> None:
    """Start jobs again after `pause`."""
    ask(control, "resume", {})


def cancel(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="As `jobsup status` shows it.")
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Every unfinished job of the personal queue.")
    ] = False,
    control: Control = None,
) -> None:
    """Drop jobs from the queue, or kill their whole trees.

    With several servers running, ids that are numbers mean the personal queue.
    """
    if bool(ids) == every:
        raise typer.BadParameter("give either ids or --all")
    if not ids:
        ask_queue(control, "cancel-all")
        return
    if control is None and all(map(str.isdecimal, ids)) and running(control="queue"):
        control = "queue"
    # A server of an earlier release may still be running, and takes only one.
    ask(control, "cancel", {"ids": ids} if ids[1:] else {"id": ids[0]})


def stop(
    drain: Annotated[
        bool, typer.Option("--drain", help="Start no more jobs, and let the running ones end.")
    ] = False,
    control: Control = None,
) -> None:
    """Stop a running supervisor, and wait until it has.

    Without --drain, running jobs are cancelled. The queue keeps the others for its next server.
    """
    from ..control import stopping

    stopping.stop(control, drain=drain)
