"""`jobsup xsnap install`."""

import sys

import typer

from ..errors import InputError
from .xsnap_options import NOT_ON_WINDOWS, Program


def command(program: Program = None) -> None:
    """Build xsnap-worker from its npm package, once, and print its path."""
    if sys.platform != "win32":
        from ..frontends.xsnap.program import existing_program, find_program

        if existing_program(program) is None:
            from ..frontends.xsnap.install import install
            from ..service import Service, run_service

            if status := run_service(Service("xsnap-install", install, None), parallel=None):
                raise typer.Exit(status)
        print(find_program(program))
    else:
        raise InputError(NOT_ON_WINDOWS)
