"""What a supervisor says of itself: the object that `jobsup status --json` prints."""

from __future__ import annotations

import dataclasses
import itertools
import os

import trio

from ..core.handle import JobHandle
from ..core.supervisor import Supervisor
from .wire import Message

_QUEUED_SHOWN = 20
# With these, the longest reply is well within a control message.
_RUNNING_SHOWN = 1000
_ARGUMENTS_SHOWN = 40
_CHARACTERS_SHOWN = 200


def _describe(handle: JobHandle) -> Message:
    argv = handle.job.argv[:_ARGUMENTS_SHOWN]
    return {
        "id": handle.id,
        "frontend": handle.lane.group.name,
        "argv": [os.fsdecode(word)[:_CHARACTERS_SHOWN] for word in argv],
        "limits": dataclasses.asdict(handle.job.limits),
    }


async def status(supervisor: Supervisor, name: str) -> Message:
    scheduler = supervisor.scheduler
    waiting = (handle for handle in scheduler.jobs if handle.queued is not None)
    upcoming = [_describe(handle) for handle in itertools.islice(waiting, _QUEUED_SHOWN)]
    statistics = dataclasses.asdict(supervisor.statistics())
    jobs = []
    for handle in list(scheduler.running)[:_RUNNING_SHOWN]:
        age = round(handle.age(), 3)
        jobs.append((handle, _describe(handle) | {"slot": handle.slot, "wall_seconds": age}))
    for handle, description in jobs:
        description |= dataclasses.asdict(handle.usage())
        await trio.lowlevel.checkpoint()
    running = [description for _, description in jobs]
    return {"name": name, "pid": os.getpid(), **statistics, "jobs": running, "waiting": upcoming}
