"""`jobsup serve why3`, and `jobsup why3 libdir`, which makes Why3 start it."""

import os
import shlex
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import trio
import typer

from ..app.service import Service
from ..control.server import Program
from ..errors import InputError
from ..frontends.why3.config import Why3Config
from ..frontends.why3.server import serve
from .options import Fields, build_command
from .serving import as_server

_TAKE_PROGRAMS = ("--cache-prover", "--cluster-prover")
_TAKE_PATHS = ("--cache", "--cache-from", "--connect", "--control", *_TAKE_PROGRAMS)


def serve_provers(config: Annotated[Why3Config, Fields()]) -> Service:
    """Run provers for Why3, in place of why3server."""
    share = partial(replace, fixed_jobs=True)
    program = Program(relays=bool(config.connect))
    return Service(
        "why3", serve, config, ignore_sigint=config.single_client, share=share, program=program
    )


def _absolute(flag: str, value: str) -> str:
    is_name = not value or (flag in _TAKE_PROGRAMS and os.sep not in value)
    return value if is_name else os.path.abspath(os.path.expanduser(value))


def _with_absolute_paths(words: list[str]) -> list[str]:
    """Why3 starts its server in the temporary directory."""
    changed = []
    for before, word in zip(["", *words], words, strict=False):
        flag, equals, value = word.partition("=")
        if before in _TAKE_PATHS:
            word = _absolute(before, word)
        elif equals and flag in _TAKE_PATHS:
            word = f"{flag}={_absolute(flag, value)}"
        changed.append(word)
    return changed


def _checked(words: list[str]) -> list[str]:
    """Refuse bad options now: Why3 hangs on a server that does not start."""
    running = build_command("serve why3", as_server(serve_provers), {})
    with running.make_context("jobsup serve why3", ["--socket", "", *words]) as context:
        given = context.params
    if given["socket"]:
        raise InputError("Why3 chooses the socket; to reach a running server, use --connect")
    describing = build_command("serve why3", serve_provers, {})
    describing.callback(**{option.name: given[option.name] for option in describing.params})
    # Why3 also sets its -j with a request.
    return [*words, "--fixed-jobs"] if given["parallel"] and not given["fixed_jobs"] else words


def libdir(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty directory.")],
    server_options: Annotated[
        list[str] | None,
        typer.Argument(metavar="[-- OPTIONS]", help="Further options for `jobsup serve why3`."),
    ] = None,
    why3: Annotated[str, typer.Option(metavar="PROGRAM", help="The Why3 to ask.")] = "why3",
    cache: Annotated[
        str | None, typer.Option(metavar="DIR", help="Keep provers' answers here, and reuse them.")
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(metavar="SOCKET", help="Hand jobs to the server that listens there."),
    ] = None,
) -> None:
    """Make the directory that WHY3LIB should name."""
    from ..frontends.why3.libdir import make_libdir

    directory = directory.absolute()
    own = {"--cache": cache, "--connect": connect}
    words = [f"{flag}={value}" for flag, value in own.items() if value is not None]
    words = _checked(_with_absolute_paths([*words, *(server_options or [])]))
    trio.run(make_libdir, directory, why3, words)
    print("# Why3 runs its provers through jobsup after this (with Why3 1.5, `prove` does not):")
    print(f"export WHY3LIB={shlex.quote(str(directory))}")
