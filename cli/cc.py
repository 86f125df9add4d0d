"""The `jobsup-cc` script. It runs once per source file, so every import here counts."""

import os
import sys

from ..base.environment import undo_locale_coercion


def _run() -> int:
    if sys.platform != "win32":
        from ..frontends.dms.wrapper import run_compiler

        undo_locale_coercion()
        return run_compiler(sys.argv[1:])
    else:  # noqa: RET505  (mypy needs the branch)
        from ..errors import InputError

        raise InputError("this needs a POSIX system; use WSL")


def main() -> None:
    try:
        # All output is flushed by now, and the interpreter's shutdown takes milliseconds.
        os._exit(_run())
    except BaseException as error:
        from .exits import exit_after

        def report(error: BaseException = error) -> None:
            raise error

        exit_after("jobsup-cc", report)
