"""The entry point, which imports little, and gives errors the status that GNU parallel does."""

import gc
import os
import sys

from ... import __version__
from ...base.environment import undo_locale_coercion
from ...errors import InputError
from ..exits import exit_after
from .options import OURS, THEIRS, read_options, unsupported

_USAGE = f"""\
Usage: jobsup-parallel [OPTIONS] [COMMAND] [::: VALUE...] [:::+ VALUE...] [:::: FILE...]

Run a GNU parallel command line as a batch of jobsup's. No process outlives its job.

Options of GNU parallel:
{THEIRS}
Options of jobsup:
{OURS}
Exit status: the number of failed jobs, up to 101, or 255 for any other error."""
_ANY_ERROR = 255


def _start() -> int:
    undo_locale_coercion()
    gc.set_threshold(200_000)  # Imports make many objects, and little garbage.
    if os.path.basename(sys.argv[0]) == "sem" or os.environ.get("PARALLEL_ENV"):
        raise unsupported("env_parallel" if os.environ.get("PARALLEL_ENV") else "sem")
    options = read_options(sys.argv[1:])
    if options.has("--help", "--version"):
        version = f"jobsup-parallel {__version__}, which takes GNU parallel's command line"
        print(_USAGE if "--help" in options else version, flush=True)
        return 0
    if "--tmpdir" in options:
        os.environ["TMPDIR"] = options["--tmpdir"]
    if sys.platform != "win32":
        from ...process.posix.starting import warden_started_early

        with warden_started_early():
            from .running import run_line

            return run_line(options)
    raise InputError("this needs a POSIX shell; on Windows, use `jobsup run`")


def main() -> None:
    statuses = []
    try:
        exit_after("jobsup-parallel", lambda: statuses.append(_start()))
    except SystemExit as error:  # Our usual 2 or 3 would be taken for a number of failed jobs.
        statuses.append(
            error.code if isinstance(error.code, int) and error.code > 128 else _ANY_ERROR
        )
    gc.freeze()
    sys.exit(statuses[0])
