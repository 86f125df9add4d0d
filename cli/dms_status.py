"""`jobsup dms status`."""

import json
import os
from typing import Annotated

import typer

from ..frontends.dms.address import (
    LOOPBACK,
    SCHEDULER_PORT,
    SCHEDULER_VARIABLE,
    SERVER_PORT,
    format_address,
    parse_address,
)
from ..frontends.dms.status import ask_for_info


def command(
    scheduler: Annotated[
        str | None, typer.Option(metavar="HOST[:PORT]", help=f"Whom to ask.  [default: {LOOPBACK}]")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a scheduler's compile servers, and their loads."""
    if scheduler is None:  # Typer 0.26.0 would ignore an `envvar`.
        scheduler = os.environ.get(SCHEDULER_VARIABLE) or LOOPBACK
    info = ask_for_info(parse_address(scheduler, SCHEDULER_PORT, "the scheduler's address"))
    # Each server's HOST:PORT, load and finished jobs.
    servers = [
        (format_address(parse_address(s.address, SERVER_PORT, "a server")), s.running, s.done)
        for s in info.servers
    ]
    if as_json:
        entries = [dict(zip(("address", "load", "done"), row, strict=True)) for row in servers]
        print(json.dumps({"handed_out": info.handed_out, "servers": entries}))
        return
    print(f"servers: {len(servers)}, jobs handed out: {info.handed_out}")
    if servers:
        from rich.table import Column, Table
        from rich.text import Text

        from .status_view import console

        counts = (Column(name, justify="right") for name in ("LOAD", "DONE"))
        table = Table("SERVER", *counts, box=None, pad_edge=False)
        for row in servers:
            table.add_row(*(Text(str(cell)) for cell in row))
        console().print(table)
