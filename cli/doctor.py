"""`jobsup doctor`."""

import dataclasses
import json
from typing import Annotated

import trio
import typer


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON line per check.")] = False,
) -> None:
    """Try what this host enforces, and look for the outside programs."""
    from ..app.doctor import examine

    findings = trio.run(examine)
    for finding in findings:
        if as_json:
            print(json.dumps(dataclasses.asdict(finding)))
        else:
            print(f"{'yes' if finding.ok else 'NO':<4} {finding.name:<30} {finding.detail}")
    raise typer.Exit(0 if all(finding.ok or not finding.essential for finding in findings) else 1)
