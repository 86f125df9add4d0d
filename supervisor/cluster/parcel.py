"""A job that brings its own input, and that only some workers can run."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from ..core.api import Client
from ..job import Job
from ..process.interface import Setup


class Unsuited(Exception):
    """This worker cannot meet the parcel's need. The message says why, for a person."""


class Unpacked(NamedTuple):
    job: Job
    setup: Setup
    still_suited: Callable[[], bool]
    """Asked once the job has ended. Its result counts only if this is true."""


class Parcel(Protocol):
    """It is pickled. If no worker suits it, its job is `lost`."""

    @property
    def need(self) -> str:
        """A worker that was unsuited to one parcel gets no other with the same need."""

    async def unpack(self, client: Client, folder: Path, env: dict[str, str]) -> Unpacked:
        """Runs on a worker, in an empty folder that is removed later. Raises Unsuited."""
