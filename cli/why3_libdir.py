"""`jobsup why3 libdir`."""

import shlex
from pathlib import Path
from typing import Annotated

import trio
import typer

from ..frontends.why3.libdir import make_libdir


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty directory.")],
    server_options: Annotated[
        list[str] | None,
        typer.Argument(metavar="[-- OPTIONS]", help="Further options for `jobsup serve why3`."),
    ] = None,
    why3: Annotated[str, typer.Option(metavar="PROGRAM", help="The Why3 to ask.")] = "why3",
) -> None:
    """Make the directory that WHY3LIB should name."""
    directory = directory.absolute()
    trio.run(make_libdir, directory, why3, server_options or [])
    print("# Why3 runs its provers through jobsup after this (with Why3 1.5, `prove` does not):")
    print(f"export WHY3LIB={shlex.quote(str(directory))}")
