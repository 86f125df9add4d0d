"""From GNU parallel's options to a batch's settings, and running that batch."""

import gc
import math
import signal
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

assert sys.platform != "win32"

from ...app.service import Service, run_service
from ...base.logs import log_to_stderr
from ...base.settings import setting_of
from ...errors import InputError
from ...frontends.batch.config import BatchConfig
from ...job import Limits
from ...process.host import most_slots, usable_cores
from .jobs import Run
from .options import Options, unsupported

# GNU parallel takes this long from its first SIGTERM to its SIGKILL.
_GRACE = "0.35"


def _slots(options: Options) -> int:
    sign, number, share = options.match("--jobs", r"([-+]?)(\d{1,9})|(\d+\.?\d*)%", "100%").groups()
    if share or sign:
        cores = usable_cores()
        return max(
            1, math.ceil(cores * float(share) / 100) if share else cores + int(sign + number)
        )
    if not int(number) and "--round-robin" in options:
        raise unsupported("--round-robin with -j0")
    return int(number) or most_slots()


def run_line(options: Options) -> int:
    """Returns the exit status."""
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
