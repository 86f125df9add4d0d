"""The `jobsup-xsnap-worker` script: `jobsup serve xsnap`, for clients that take just a path."""

import os
import shlex
import sys

from ..base.environment import undo_locale_coercion
from ..errors import InputError
from .exits import exit_after

OPTIONS_VARIABLE = "JOBSUP_XSNAP_OPTIONS"


def _start() -> None:
    from .app import run_app

    undo_locale_coercion()
    try:
        options = shlex.split(os.environ.get(OPTIONS_VARIABLE, ""))
    except ValueError as error:
        raise InputError(f"{OPTIONS_VARIABLE} cannot be split into words: {error}") from None
    # Every argument is the worker's, even a label that looks like an option of ours.
    sys.argv[1:] = ["serve", "xsnap", *options, "--", *sys.argv[1:]]
    run_app()


def main() -> None:
    exit_after("jobsup-xsnap-worker", _start)
