"""`jobsup why3 cache`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ..base.units import format_duration, format_size
from ..errors import InputError
from ..frontends.why3.cache import Cache
from ..frontends.why3.causes import Cause


def _times(cache: Cache) -> dict[str, list[dict[str, Any]]]:
    """The prover time that was saved, and that was spent. The longest come first."""
    parts: dict[str, list[dict[str, Any]]] = {"saved": [], "spent": []}
    for name, microseconds in cache.times().most_common():
        what, _, prover = name.partition(" ")
        if cause := Cause.__members__.get(what):
            row = {"prover": prover, "cause": what.lower(), "seconds": microseconds / 1e6}
            part = "saved" if cause in (Cause.HIT, Cause.FAILURE_HIT) else "spent"
            parts[part].append(row | {"description": cause.words, "option": cause.option})
    return parts


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="As given to --cache.")],
    clear: Annotated[bool, typer.Option("--clear", help="Remove its answers and counts.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Show a proof cache's size, the prover time that it saved, and why the rest was spent."""
    cache = Cache(directory)
    if not cache.exists():
        raise InputError(f"{directory} holds no proof cache; name the directory given to --cache")
    if clear:
        cache.clear()
    sizes, counts, parts = cache.sizes(), cache.counts(), _times(cache)
    totals = {f"{part}_seconds": sum(row["seconds"] for row in parts[part]) for part in parts}
    if as_json:
        print(json.dumps({"answers": len(sizes), "bytes": sum(sizes), **counts, **totals, **parts}))
    else:
        shown = {"answers": len(sizes), "size": format_size(sum(sizes)), **counts}
        for name, value in shown.items():
            print(f"{name:<12} {value}")
        for part, rows in parts.items():
            print(f"{part:<12} {format_duration(totals[f'{part}_seconds'])} of prover time")
            for row in rows:
                advice = f"; see {row['option']}" if row["option"] else ""
                prover, seconds = ascii(row["prover"])[1:-1], format_duration(row["seconds"])
                print(f"{seconds:>12} {prover}: {row['description']}{advice}")
    if counts["differences"]:
        typer.echo(
            "jobsup: --cache-check found wrong answers here; empty it with --clear", err=True
        )
        raise typer.Exit(1)
