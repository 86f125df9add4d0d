"""The entry point, which imports little."""

import gc
import signal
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


def _timeout() -> None:
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Only a death by it ends a calling loop.
    from .timeout_line import run_line

    flag = run_line(sys.argv[2:])
    sys.argv[1:] = [flag] if flag == "--version" else ["timeout", flag]
    _dispatch()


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
    elif sys.argv[1:2] == ["timeout"]:
        _timeout()
    else:
        _dispatch()


def main() -> None:
    try:
        exit_after("jobsup", _start)
    finally:
        gc.freeze()  # Or the collections at the exit take a tenth of a short command's time.
