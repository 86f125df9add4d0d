"""`jobsup dms status`."""

import json
from typing import Annotated

import typer

from ..frontends.dms.address import LOOPBACK, SCHEDULER_VARIABLE
from ..frontends.dms.status import farm_status


def command(
    scheduler: Annotated[
        str, typer.Option(metavar="HOST[:PORT]", envvar=SCHEDULER_VARIABLE, help="Whom to ask.")
    ] = LOOPBACK,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a scheduler's compile servers, and their loads."""
    handed_out, servers = farm_status(scheduler)
    if as_json:
        entries = [dict(zip(("address", "load", "done"), row, strict=True)) for row in servers]
        print(json.dumps({"handed_out": handed_out, "servers": entries}))
        return
    print(f"servers: {len(servers)}, jobs handed out: {handed_out}")
    if servers:
        from rich.table import Column, Table
        from rich.text import Text

        from .status_view import console

        counts = (Column(name, justify="right") for name in ("LOAD", "DONE"))
        table = Table("SERVER", *counts, box=None, pad_edge=False)
        for row in servers:
            table.add_row(*(Text(str(cell)) for cell in row))
        console().print(table)
