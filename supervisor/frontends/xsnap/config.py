"""The settings of a worker, and of the server."""

import os
from dataclasses import dataclass

from ...errors import InputError
from ...job import Limits, Sandbox

# At four descriptors each, they fit under the usual limit of 1024.
DEFAULT_MAX_WORKERS = 128
# The worker reads its limit into a C int.
MAX_METER_LIMIT = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class WorkerConfig:
    program: str
    arguments: tuple[str, ...] = ()
    limits: Limits
    """`wall` and `cpu` are for each delivery. `output` is for the worker's life."""
    sandbox: Sandbox | None = None
    """What it may reach besides its program and the snapshot that it starts from."""

    def restored_file(self) -> str | None:
        """The file that the worker's `-r` names, if it names one."""
        path, words = "", iter(self.arguments)
        for word in words:
            if word in ("-i", "-l", "-r", "-s"):
                value = next(words, "")
                path = value if word == "-r" else path
        return path if not path.startswith("@") and os.path.isfile(path) else None


@dataclass(frozen=True, kw_only=True)
class Parent:
    """The process that started us in place of a worker."""

    pid: int
    descriptors: tuple[int, ...]
    """Those that it left open for the worker."""


@dataclass(frozen=True, kw_only=True)
class XsnapConfig:
    worker: WorkerConfig
    peer: str | Parent
    """The path of the socket to listen on, or the one parent to serve."""
    max_workers: int = DEFAULT_MAX_WORKERS


def shared(config: XsnapConfig) -> XsnapConfig:
    if isinstance(config.peer, Parent):
        raise InputError('needs the key "socket"')
    return config
