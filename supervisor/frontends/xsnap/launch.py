"""The job that a worker is: its limits, its environment and its sandbox."""

import os
import resource
import sys
from collections.abc import Mapping
from dataclasses import replace

assert sys.platform != "win32"

from ...job import Job, Limits
from ...process.interface import Setup
from .config import WorkerConfig

# Under a smaller RLIMIT_DATA the engine crashes as it starts, and a larger one overflows.
_DATA_RLIMITS = range(64 << 20, 1 << 62)


def worker_job(config: WorkerConfig, fds: Mapping[int, int]) -> tuple[Job, Setup]:
    memory = config.limits.memory
    rlimits: dict[int, int] = {}
    # The kernel's limit is exact and costs an idle worker nothing, unlike the keeper's.
    if memory and sys.platform == "linux" and int(memory) in _DATA_RLIMITS:
        rlimits[resource.RLIMIT_DATA] = int(memory)
        memory = None
    limits = Limits(
        memory=memory,
        address_space=config.limits.address_space,
        output=config.limits.output,
        linger=0,
    )
    # With this variable, the worker would dial a debugger.
    env = {name: value for name, value in os.environ.items() if name != "XSBUG_HOST"}
    if (sandbox := config.sandbox) is not None:
        needed = map(os.path.abspath, filter(None, (config.program, config.restored_file())))
        sandbox = replace(sandbox, read=(*sandbox.read, *needed))
    job = Job([config.program, *config.arguments], limits=limits, env=env)
    return job, Setup(fds=fds, rlimits=rlimits, sandbox=sandbox)
