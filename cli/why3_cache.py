"""`jobsup why3 cache`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ..base.units import format_size
from ..errors import InputError
from ..frontends.why3.cache import Cache


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="As given to --cache.")],
    clear: Annotated[bool, typer.Option("--clear", help="Remove its answers and counts.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a proof cache's hits and size, or clear it."""
    cache = Cache(directory)
    if not cache.exists():
        raise InputError(f"{directory} holds no proof cache; name the directory given to --cache")
    if clear:
        cache.clear()
    sizes, counts = cache.sizes(), cache.counts()
    if as_json:
        print(json.dumps({"answers": len(sizes), "bytes": sum(sizes), **counts}))
    else:
        for name, value in {
            "answers": len(sizes),
            "size": format_size(sum(sizes)),
            **counts,
        }.items():
            print(f"{name:<12} {value}")
    if counts["differences"]:
        typer.echo(
            "jobsup: --cache-check found wrong answers here; empty it with --clear", err=True
        )
        raise typer.Exit(1)
