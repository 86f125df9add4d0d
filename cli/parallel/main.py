"""The entry point: from GNU parallel's options to a batch's settings, and its exit statuses."""

import gc
import math
import os
import signal
import sys
from pathlib import Path
from typing import Any

from ... import __version__
from ...base.environment import undo_locale_coercion
from ...errors import InputError
from ..exits import exit_after
from .options import OURS, THEIRS, Options, read_options, unsupported

_USAGE = f"""\
Usage: jobsup-parallel [OPTIONS] [COMMAND] [::: VALUE...] [:::+ VALUE...] [:::: FILE...]

Run a GNU parallel command line as a batch of jobsup's. No process outlives its job.

Options of GNU parallel:
{THEIRS}
Options of jobsup:
{OURS}
Exit status: the number of failed jobs, up to 101, or 255 for any other error."""
_ANY_ERROR = 255
# GNU parallel takes this long from its first SIGTERM to its SIGKILL.
_GRACE = "0.35"


def _slots(options: Options) -> int:
    from ...process.host import most_slots, usable_cores

    sign, number, share = options.match("--jobs", r"([-+]?)(\d{1,9})|(\d+\.?\d*)%", "100%").groups()
    if share or sign:
        cores = usable_cores()
        return max(
            1, math.ceil(cores * float(share) / 100) if share else cores + int(sign + number)
        )
    if not int(number) and "--round-robin" in options:
        raise unsupported("--round-robin with -j0")
    return int(number) or most_slots()


def _run(options: Options) -> int:
    from dataclasses import fields

    from ...app.service import Service, run_service
    from ...base.logs import log_to_stderr
    from ...base.settings import setting_of
    from ...frontends.batch.config import BatchConfig
    from ...job import Limits
    from .jobs import Run

    options.setdefault("--grace", _GRACE)
    limits: dict[str, Any] = {"output": None, "wall": options.seconds("--timeout") or None}
    for field in fields(Limits):
        if (flag := setting_of(field).flags[0]) in options:
            limits[field.name] = setting_of(field).quantity.parse(options[flag], flag)  # type: ignore[union-attr]
    out = Path(options["--out"]) if "--out" in options and "--dry-run" not in options else None
    if options.has("--resume", "--resume-failed") and not options.has("--joblog", "--out"):
        raise InputError("there is no run to go on with; name its --joblog, or its --out")
    is_live = options.has("--line-buffer", "--ungroup")
    config = BatchConfig(
        words=options.words or [""],
        limits=Limits(**limits),
        retries=(options.count("--retries", 1) or 1 << 31) - 1,
        retries_at_once=True,
        delay=options.seconds("--delay"),
        out=out,
        resume=bool(out) and "--resume" in options,
        retry_failed=bool(out) and "--resume-failed" in options,
        keep_order="--keep-order" in options,
        line_buffer=is_live and "--keep-order" not in options,
        tag="--tag" in options or bool(options.get("--tagstring")),
        bare=True,
        progress=options.has("--progress", "--bar"),
    )
    run = Run(options, config)
    log_to_stderr("info", as_json=False, with_times=False)
    gc.freeze()
    if stopped := run_service(Service("batch", run.serve, config), parallel=_slots(options)):
        # A shell leaves its loop only if we die of the signal, as GNU parallel does.
        signal.signal(stopped - 128, signal.SIG_DFL)
        signal.raise_signal(stopped - 128)
    return stopped or run.outcome.status(run.display.tally.counts)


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
    if sys.platform == "win32":
        raise InputError("this needs a POSIX shell; on Windows, use `jobsup run`")
    from ...process.posix.starting import warden_started_early

    with warden_started_early():
        return _run(options)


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
