"""`jobsup serve queue`."""

from typing import Annotated

from ..app.service import Service
from ..frontends.queue.server import QueueConfig, serve
from .options import Fields


def command(config: Annotated[QueueConfig, Fields()]) -> Service:
    """Keep a personal queue, fed by `jobsup submit`.

    The limits are defaults: a job gets each one that `submit` does not give.
    """
    return Service("queue", serve, config)
