"""The batch front-end: it reads the jobs, runs them, and returns the exit status."""

from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, aclosing
from functools import partial

import trio

from ...core.api import Core
from ...core.resources import NO_POOLS
from ...errors import InputError
from ...job import Verdict
from ...runtime.threads import in_thread
from ...workflow.sandbox import sandbox_of
from .batch import Batch, ResultReader
from .config import BatchConfig
from .input.values import read_values
from .jobs import BatchInput, BatchJob, J
from .output.display import Display, open_display


async def _read_input(core: Core, config: BatchConfig) -> BatchInput[BatchJob]:
    if config.file is None:
        return await read_values(config, slots_chosen=core.parallel_is_chosen)
    from .input.jobfiles.loading import read_job_file

    return await in_thread(read_job_file, config, abandon_on_cancel=True)


async def run_source(
    display: Display, source: BatchInput[J], core: Core, reader: ResultReader[J] | None = None
) -> None:
    """The caller raises `display.failure`, if there is one, once the display is closed."""
    config = display.config
    display.tally.total = source.total
    async with aclosing(source.jobs), AsyncExitStack() as resources:
        if source.inherited is not None:
            resources.callback(source.inherited.stdin.close)
        if config.dry_run:
            from .dry_run import print_commands

            await print_commands(display, source, core.parallel)
            return
        store = cluster = None
        sandbox = sandbox_of(config.sandbox_read, config.sandbox_write) if config.sandbox else None
        if config.cluster is not None and core.resources.pools != NO_POOLS:
            raise InputError(
                "on a cluster each worker gives out its own; leave out --gpus and --resource, and "
                "start the workers with CUDA_VISIBLE_DEVICES, or with Dask's --resources"
            )
        if config.out is not None:
            from ...store.writer import open_store

            store = await resources.enter_async_context(open_store(config.out))
            if not (store.was_empty or config.goes_on):
                raise InputError(
                    f"{config.out} already holds a run; add --resume to go on with it, "
                    "or choose another directory"
                )
        if config.cluster is not None:
            from ...cluster.launcher import open_cluster

            cluster = await resources.enter_async_context(open_cluster(core, config))
        if source.workspace is not None:
            await resources.enter_async_context(source.workspace)
        batch = Batch(core, display, source, reader, store, sandbox, cluster)
        if store is not None:
            from .provenance import Provenance

            facts = config, source, store, core.parallel
            batch.provenance = await in_thread(Provenance, *facts, abandon_on_cancel=True)
            batch.provenance.warn_of_changes()
        display.began = True
        await batch.run()


async def run_batch(
    core: Core,
    config: BatchConfig,
    read: Callable[[BatchConfig], Awaitable[BatchInput[J]]],
    reader: ResultReader[J] | None,
    task_status: trio.TaskStatus[None],
) -> Counter[Verdict]:
    async with open_display(config) as display:
        source = await read(config)
        task_status.started()
        await run_source(display, source, core, reader)
    if display.failure is not None:
        raise display.failure
    return display.tally.counts


async def serve(
    core: Core,
    config: BatchConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> int:
    reader = None
    if config.answer or config.extract:
        from .answering import AnswerReader, question_about_command

        reader = AnswerReader(config, question_about_command)
    counts = await run_batch(core, config, partial(_read_input, core), reader, task_status)
    return int(counts[Verdict.OK] != counts.total())
