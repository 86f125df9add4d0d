"""`jobsup wait`."""

import json
from contextlib import aclosing
from typing import Annotated

import trio
import typer

from ..frontends.queue.client import finished_records
from ..job import Verdict
from .controlling import Control


def command(
    ids: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID]...", help="By default, every job not yet waited for."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line per job.")] = False,
    control: Control = None,
) -> None:
    """Wait for queued jobs and print their verdicts. Exit with 1 unless all are ok."""

    async def wait() -> bool:
        all_ok = True
        async with aclosing(finished_records(control, ids or [])) as records:
            async for record in records:
                line = f"{record['id']} {record['verdict']} {record['detail']}".rstrip()
                print(json.dumps(record) if as_json else line, flush=True)
                all_ok &= record["verdict"] == Verdict.OK
        return all_ok

    raise typer.Exit(0 if trio.run(wait) else 1)
