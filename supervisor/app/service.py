"""Running a front-end as a program: a supervisor around it, and signals that stop it."""

import logging
import math
import os
import signal
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import trio

from ..base.descriptors import raise_limit
from ..control.server import Program, open_control
from ..core.api import Core, open_core
from ..core.resources import NO_POOLS, Pools
from ..errors import JobsupError
from ..process.backend import open_backend
from ..process.interface import Accounting

log = logging.getLogger("jobsup.core")

_DRAIN_POLL_SECONDS = 0.05
# For the last answers of a drain to be sent. A client that does not read must not hold up the stop.
_ANSWERING_SECONDS = 0.05


@dataclass(frozen=True)
class Service:
    """A front-end and its settings."""

    name: str
    serve: Callable[..., Awaitable[int | None]]
    """`serve(core, config, *, task_status)`. It may return an exit status."""
    config: Any
    ignore_sigint: bool = False
    """For a server that a client started, and that the client's Ctrl-C must not end."""
    parallel: int | None = None
    """The parallelism when the command line gives none."""
    share: Callable[[Any], Any] | None = None
    """Adapts `config` to a supervisor shared with other front-ends, or raises InputError."""
    pools: Pools = NO_POOLS
    program: Program = field(default_factory=Program)
    """How the control socket describes it."""
    drain: float = 0
    """For how many seconds SIGTERM lets the running jobs go on, before it cancels `serve`."""
    finish: Callable[[], Awaitable[None]] = trio.lowlevel.checkpoint
    """The first step of a drain, for a front-end that has more to do than to let jobs end."""


async def drain(core: Core, service: Service, seconds: float) -> None:
    """Start no further job, and wait up to `seconds` for those that hold a slot."""
    patience = f"{seconds:g}s" if seconds < math.inf else "as long as they need"
    log.info("starting nothing new; running jobs have %s to end (--drain)", patience)
    with trio.move_on_after(seconds) as waiting:
        await service.finish()
        core.paused = True
        # Slots, and not jobs: a game or a JavaScript worker holds one apart from its processes.
        while core.statistics().running:
            await trio.sleep(_DRAIN_POLL_SECONDS)
        # The queue answers a `wait` or a `cancel` only once the job's result is on the disk.
        if settle := core.commands.get("settle"):
            with suppress(JobsupError):
                await settle({})
            await trio.sleep(_ANSWERING_SECONDS)
    if waiting.cancelled_caught:
        log.warning("stopping the jobs that still run after %gs (--drain)", seconds)


def _stopping_signals(ignore_sigint: bool) -> list[signal.Signals]:
    numbers = [signal.SIGTERM] if ignore_sigint else [signal.SIGTERM, signal.SIGINT]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    if sys.platform == "linux" and os.getpid() == 1:
        # It would end any other process, but PID 1 gets only the signals that it handles.
        numbers.append(signal.SIGQUIT)
    return numbers


@contextmanager
def _stopping_jobs_with_us(core: Core) -> Iterator[None]:
    """Jobs are in sessions of their own, where a terminal's Ctrl-Z does not reach them."""
    if sys.platform != "win32" and signal.getsignal(signal.SIGTSTP) == signal.SIG_DFL:

        def suspend(number: int, _: object) -> None:
            with core.suspended():
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
                signal.signal(number, suspend)

        signal.signal(signal.SIGTSTP, suspend)
        try:
            yield
        finally:
            signal.signal(signal.SIGTSTP, signal.SIG_DFL)
    else:
        yield


async def _run(
    service: Service, parallel: int | None, control: str | None, accounting: Accounting
) -> int:
    status = 0
    serving = trio.CancelScope()

    def stop(core: Core) -> None:
        if grace := max((each.job.limits.grace for each in core.running()), default=0):
            log.warning("jobs have up to %gs to end (--grace); Ctrl-C kills them now", grace)
        serving.cancel()

    async def drain_and_stop(core: Core, seconds: float) -> None:
        await drain(core, service, seconds)
        stop(core)

    def stop_on_request(core: Core, draining: bool) -> None:
        nonlocal status
        status = status or 128 + signal.SIGTERM  # A batch that is cut short has not succeeded.
        if draining:
            nursery.start_soon(drain_and_stop, core, math.inf)
        else:
            stop(core)

    async def stop_on_signals(signals: AsyncIterator[int], core: Core) -> None:
        nonlocal status
        is_first = True
        async for number in signals:
            if number == signal.SIGTERM and service.drain:
                # A wrapper such as `timeout` sends it twice, so a second changes nothing.
                if is_first:
                    nursery.start_soon(drain_and_stop, core, service.drain)
            elif serving.cancel_called and number == signal.SIGINT:
                core.kill_now()
            else:
                stop(core)
            status, is_first = status or 128 + number, False

    with trio.open_signal_receiver(*_stopping_signals(service.ignore_sigint)) as signals:
        async with trio.open_nursery() as nursery:
            if sys.platform == "linux" and os.getpid() == 1:
                from ..process.posix.orphans import reap_orphans

                nursery.start_soon(reap_orphans)
            async with (
                open_core(
                    parallel or service.parallel,
                    opening=partial(open_backend, accounting),
                    pools=service.pools,
                ) as core,
                open_control(
                    core,
                    service.name,
                    control,
                    replace(service.program, stop=partial(stop_on_request, core)),
                ),
            ):
                nursery.start_soon(stop_on_signals, signals, core)
                with _stopping_jobs_with_us(core), serving:
                    returned = await service.serve(core, service.config)
                    status = status or returned or 0
            nursery.cancel_scope.cancel()
    return status


def run_service(
    service: Service,
    *,
    parallel: int | None,
    control: str | None = None,
    accounting: Accounting = Accounting.AUTO,
) -> int:
    """Serve until the front-end returns or a signal cancels it, and return the exit status."""
    raise_limit()
    if service.ignore_sigint:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    return trio.run(_run, service, parallel, control, accounting)
