"""Running the batch of `jobsup bench`, and printing its scores."""

from contextlib import AsyncExitStack
from dataclasses import replace
from functools import partial

import trio

from ....core.api import Core
from ....errors import InputError, JobsupError
from ....job import NO_RESULT, STDERR, STDOUT
from ....process.topology import count_processors, own_topology
from ....runtime.scratch import open_scratch
from ....runtime.threads import in_thread
from ....solvers.comparison import Comparison
from ....solvers.runs import read_run
from ....solvers.tables import print_comparison
from .. import log
from ..answering import AnswerReader
from ..config import BatchConfig
from ..jobs import BatchInput
from ..server import run_batch
from .checking import Checker
from .config import Settings
from .jobs import BenchJob, Plan
from .limits import with_implied_wall
from .tools import split_name
from .unpacking import Unpacker


def _can_pin(core: Core, settings: Settings) -> bool:
    processors = count_processors(own_topology())
    # A plain command may well use every core.
    if settings.batch.cluster is not None or not processors or not settings.bench.inputs:
        return False
    if (wanted := max(core.parallel, settings.batch.cores)) > processors:
        log.warning("jobs are not pinned: they need %d processors, of %d here", wanted, processors)
    return wanted <= processors


def _read_baseline(settings: Settings) -> Comparison | None:
    """Before the run, so that a mistake in it does not cost a night."""
    directory, out = settings.bench.baseline, settings.batch.out
    if directory is None:
        return None
    if out is not None and out.resolve() == directory.resolve():
        raise InputError("--baseline and --out are one directory; give the new run another")
    baseline = Comparison([read_run(directory)])
    baseline.counterparts_among([(name, name) for name, _ in map(split_name, settings.bench.tools)])
    return baseline


def _print(comparison: Comparison, settings: Settings) -> None:
    try:
        with open(STDERR if settings.batch.json else STDOUT, "wb", closefd=False) as out:
            print_comparison(comparison, settings.bench.format, out)
    except BrokenPipeError:
        raise
    except OSError as error:
        # Also when the terminal has closed during the night.
        later = f"; see them with: jobsup compare {settings.batch.out}" * bool(settings.batch.out)
        raise JobsupError(f"cannot print the scores: {error.strerror}{later}") from None


async def serve(
    core: Core, settings: Settings, *, task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED
) -> int:
    bench = settings.bench
    baseline = await in_thread(_read_baseline, settings, abandon_on_cancel=True)
    async with AsyncExitStack() as resources:
        if settings.batch.out is None and settings.batch.cluster not in (None, "local"):
            raise InputError("on a cluster, bench needs --out, in a folder that the workers share")
        if (out := settings.batch.out) is None:
            out = await resources.enter_async_context(open_scratch("jobsup-"))
        if not bench.inputs and not core.parallel_is_chosen:
            core.parallel = settings.batch.cores  # one at a time, so that none slows another
        pin = _can_pin(core, settings) if bench.pin is None else bench.pin
        config = replace(settings.batch, out=out, pin=pin)
        if not settings.wall_is_lifted:
            config = replace(config, limits=with_implied_wall(config, core.parallel))
        unpacker = Unpacker(out, lambda: core.parallel // config.cores)
        client = await resources.enter_async_context(core.client("batch"))
        checker = Checker(client, settings.batch, out, bench.check)

        async def read(config: BatchConfig) -> BatchInput[BenchJob]:
            plan = await in_thread(Plan, bench, config, unpacker, checker, abandon_on_cancel=True)
            return plan.source

        reader = AnswerReader[BenchJob](config, lambda asked, job: job.question(asked))
        counts = await run_batch(core, config, read, reader, task_status)
        if config.dry_run:
            return 0
        runs = [await in_thread(read_run, out, abandon_on_cancel=True)]
    scoring = partial(Comparison, runs, baseline, bench.max_slowdown)
    comparison = await in_thread(scoring, abandon_on_cancel=True)
    await in_thread(_print, comparison, settings, abandon_on_cancel=True)
    unrun = any(counts[verdict] for verdict in NO_RESULT)
    return comparison.exit_status or JobsupError.exit_status * unrun
