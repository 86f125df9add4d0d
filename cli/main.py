"""The entry point, which imports little."""

import gc
import sys

from ..base.environment import undo_locale_coercion
from .exits import exit_after


def _dispatch() -> None:
    from .app import run_app

    run_app()


def _submit() -> None:
    from ..frontends.queue.submission import Submission, submit
    from .quick import read_plainly
    from .stdout import standard_output, write_line

    if (submission := read_plainly(Submission, sys.argv[2:])) is None:
        _dispatch()
    else:
        with standard_output() as out:
            write_line(out, submit(submission))


def _start() -> None:
    undo_locale_coercion()
    gc.set_threshold(200_000)  # Imports make many objects, and little garbage.
    if sys.platform != "win32" and sys.argv[1:3] == ["serve", "why3"]:
        from ..frontends.why3.launch import listen_early

        with listen_early(sys.argv[3:]):
            _dispatch()
    elif sys.platform != "win32" and sys.argv[1:2] == ["run"]:
        from ..process.posix.starting import warden_started_early

        with warden_started_early():
            _dispatch()
    elif sys.argv[1:2] == ["submit"]:
        _submit()
    else:
        _dispatch()


def main() -> None:
    try:
        exit_after("jobsup", _start)
    finally:
        gc.freeze()  # Or the collections at the exit take a tenth of a short command's time.
