"""What the commands that talk to a running supervisor share."""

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
