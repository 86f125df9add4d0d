"""The queue's client, for Trio and asyncio."""

import os
from collections.abc import Iterable

import anyio

from ...control import client as control
from ...job import Job, Result, Verdict
from . import wire


class Queue:
    """Get one from `connect`. Each call has a connection of its own, so tasks can share it."""

    def __init__(self, path: str) -> None:
        self._path = path

    async def submit(self, job: Job, *, after: Iterable[str] = ()) -> str:
        """The job's id, once the job is on the server's disk."""
        ids = [after] if isinstance(after, str) else list(after)
        request = {"job": (description := wire.describe_job(job)), "after": ids}
        return str((await control.ask(self._path, wire.submitting(description), request))["id"])

    async def wait(self, id: str) -> Result:
        """The job's result and output, once they are on the disk."""
        reply = await control.ask(self._path, "wait", {"id": id})
        record, directory = reply["record"], anyio.Path(reply["directory"])
        stdout, stderr = [
            await (directory / name).read_bytes() if name else b""
            for name in (record["stdout_file"], record["stderr_file"])
        ]
        measures = ("exit_code", "signal", "cpu_seconds", "wall_seconds", "peak_memory_bytes")
        return Result(
            Verdict(record["verdict"]),
            stdout=stdout,
            stderr=stderr,
            detail=record["detail"],
            accounting=record.get("accounting", ""),
            gpus=record.get("gpus", ""),
            leftovers=record.get("leftovers", 0),
            **{name: record[name] for name in measures},
        )

    async def cancel(self, id: str) -> None:
        """Drop the job, or kill its tree. Raises ValueError if it has already ended."""
        await control.ask(self._path, "cancel", {"id": id})


async def connect(control_path: str | os.PathLike[str] | None = None) -> Queue:
    """Reach the queue at a control socket, or else the only one running."""
    given = None if control_path is None else os.fspath(control_path)
    return Queue(os.path.abspath(await control.find(given, offering="submit")))
