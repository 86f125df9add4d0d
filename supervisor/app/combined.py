"""Several front-ends as child tasks of one nursery, each restarted if it crashes."""

import logging
from collections.abc import Sequence

import trio

from ..core.api import Core
from ..errors import JobsupError, sole_error
from .service import Service

log = logging.getLogger("jobsup.all")

_FIRST_PAUSE_SECONDS = 0.5
# A front-end that ran for this long starts again from the first pause.
_LONGEST_PAUSE_SECONDS = 30


class _Readiness:
    """Passes on the first of a front-end's `started` calls: one comes with each restart."""

    def __init__(self, task_status: trio.TaskStatus[None]) -> None:
        self.reached = False
        self._task_status = task_status

    def started(self, value: object = None) -> None:
        if not self.reached:
            self.reached = True
            self._task_status.started()


async def _keep_serving(
    core: Core, service: Service, *, task_status: trio.TaskStatus[None]
) -> None:
    readiness = _Readiness(task_status)
    pause = _FIRST_PAUSE_SECONDS
    while True:
        began = trio.current_time()
        try:
            await service.serve(core, service.config, task_status=readiness)
        except Exception as error:
            cause = sole_error(error)
            # One that never came up is set up wrongly, and the user should hear of it now.
            if not readiness.reached:
                if isinstance(cause, JobsupError):
                    raise type(cause)(f"[{service.name}] {cause}") from None
                raise
            if trio.current_time() - began > _LONGEST_PAUSE_SECONDS:
                pause = _FIRST_PAUSE_SECONDS
            log.error(
                "%s crashed, and restarts in %g s: %s",
                *(service.name, pause, cause),
                exc_info=not isinstance(cause, JobsupError | OSError),
            )
        else:
            log.info("%s has ended", service.name)
            readiness.started()
            return
        await trio.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)


async def serve(
    core: Core,
    services: Sequence[Service],
    *,
    task_status: trio.TaskStatus[None] = trio.TASK_STATUS_IGNORED,
) -> None:
    """Return once every front-end has ended by itself."""
    async with trio.open_nursery() as nursery:
        for service in services:
            await nursery.start(_keep_serving, core, service)
        log.info("serving %s", ", ".join(service.name for service in services))
        task_status.started()
