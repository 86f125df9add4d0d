"""Supervised JavaScript workers: `open_worker` for Trio, and `connect` for Trio and asyncio."""

import sys

assert sys.platform != "win32", "xsnap workers need inherited descriptors, which Windows lacks"

from .frontends.xsnap.client import connect, open_worker
from .frontends.xsnap.exits import (
    Aborted,
    BadUsage,
    ChannelError,
    Killed,
    OutOfMemory,
    ReplayError,
    ScriptError,
    SnapshotError,
    StackOverflow,
    TooManyKeys,
    TooMuchComputation,
    UnhandledException,
    WorkerExit,
    XsnapError,
)
from .frontends.xsnap.wire import Meter, Reply
from .frontends.xsnap.worker import Worker

__all__ = [
    "Aborted",
    "BadUsage",
    "ChannelError",
    "Killed",
    "Meter",
    "OutOfMemory",
    "ReplayError",
    "Reply",
    "ScriptError",
    "SnapshotError",
    "StackOverflow",
    "TooManyKeys",
    "TooMuchComputation",
    "UnhandledException",
    "Worker",
    "WorkerExit",
    "XsnapError",
    "connect",
    "open_worker",
]
