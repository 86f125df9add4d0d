"""The batch front-end: it plans the jobs, runs them, and returns the exit status."""

from __future__ import annotations

from contextlib import AsyncExitStack, aclosing

import trio

from ...core.supervisor import Supervisor
from ...errors import InputError
from ...job import Verdict
from .batch import Batch
from .config import BatchConfig
from .plan import Plan
from .session import Session, open_session
from .values import plan_values


async def _plan(config: BatchConfig) -> Plan:
    if config.file is None:
        return await plan_values(config)
    from .jobfiles.loading import plan_file

    return await trio.to_thread.run_sync(plan_file, config, abandon_on_cancel=True)


async def _run(session: Session, plan: Plan, supervisor: Supervisor) -> None:
    config = session.config
    async with AsyncExitStack() as resources:
        confinement = store = cluster = None
        if config.sandbox:
            from .confinement import open_confinement

            confinement = await resources.enter_async_context(open_confinement(config))
        if config.out is not None:
            from ...store.writer import open_store

            store = await resources.enter_async_context(open_store(config.out))
            if not (store.was_empty or config.resume or config.retry_failed):
                raise InputError(
                    f"{config.out} already holds a run; add --resume to go on with it, "
                    "or choose another directory"
                )
        if config.cluster is not None:
            from .cluster.remote import open_cluster

            cluster = await resources.enter_async_context(open_cluster(supervisor, config.cluster))
        session.began = True
        await Batch(session, plan, supervisor, store, confinement, cluster).run()


async def serve(
    supervisor: Supervisor,
    config: BatchConfig,
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> int:
    async with open_session(config) as session:
        plan = await _plan(config)
        session.tally.total = plan.total
        task_status.started()
        async with aclosing(plan.orders):
            if config.dry_run:
                from .dry_run import print_commands

                await print_commands(session, plan, supervisor.parallel)
            else:
                await _run(session, plan, supervisor)
    if session.failure is not None:
        raise session.failure
    return int(session.tally.counts[Verdict.OK] != session.tally.counts.total())
