"""Handing one client's jobs to a shared server, and taking them back if that server goes."""

import glob
import itertools
import os
import sys
from contextlib import suppress
from dataclasses import dataclass

import anyio
import anyio.abc
import trio

from ...runtime.awake import wait_awake
from ...transport.lines import LineSplitter, LineTooLong
from ...transport.local import connect_local
from . import wire
from .outputs import new_file_name
from .replies import Outbox, Reply, log

# why3server and older jobsups take the connection and say nothing.
_WELCOME_SECONDS = 10
_GONE = (anyio.BrokenResourceError, anyio.EndOfStream)


@dataclass(frozen=True, slots=True)
class HandedJob:
    """It has an id of ours, since the client may use one of its own twice."""

    id: bytes
    request: wire.Run
    reply: Reply
    outbox: Outbox

    def cancel(self) -> None:
        self.outbox.send(wire.interrupt(self.id))


class Relay:
    def __init__(self, path: str) -> None:
        self._path = path
        self._stream: anyio.abc.ByteStream | None = None
        self._outbox = Outbox()
        self._ids = map(b"%d".__mod__, itertools.count())
        self._jobs: dict[bytes, HandedJob] = {}
        self._files = os.path.join(os.getcwdb(), new_file_name())

    async def hand_over(self, request: wire.Run, reply: Reply) -> None:
        job = HandedJob(next(self._ids), request, reply, self._outbox)
        self._jobs[job.id] = job
        self._outbox.send(wire.run(job.id, request))
        reply.await_work(job)
        await self._outbox.wait_for_room()

    async def run(self) -> list[HandedJob]:
        """Pass lines on for as long as the server can be used. Return the jobs that it owes."""
        try:
            stream = await self._connect()
        except (OSError, *_GONE) as error:
            cause = getattr(error, "strerror", None) or str(error) or "it turned us away"
            log.warning("no shared server at %s (%s); serving locally", self._path, cause)
        else:
            async with trio.open_nursery() as nursery:
                nursery.start_soon(self._write, stream)
                cause = await self._read(stream)
                nursery.cancel_scope.cancel()
            log.warning("lost the shared server at %s (%s); serving locally", self._path, cause)
        self._outbox.close()
        await self.aclose()
        jobs, self._jobs = self._jobs, {}
        return list(jobs.values())

    async def aclose(self) -> None:
        """The server then kills our jobs."""
        if stream := self._stream:
            self._stream = None
            with trio.CancelScope(shield=True):
                await stream.aclose()

    def remove_files(self) -> None:
        """A server that goes first leaves them, since our client may not have read them yet."""
        if self._outbox.closed:
            for path in glob.iglob(glob.escape(self._files) + b"*"):
                with suppress(OSError):
                    os.unlink(path)

    async def _connect(self) -> anyio.abc.ByteStream:
        # It will see our environment, and we will take its word for proofs.
        if sys.platform != "win32" and os.stat(self._path).st_uid != os.geteuid():
            raise OSError("it belongs to another user")
        stream = self._stream = await connect_local(self._path, by_base_name=True)
        cwd, file_name = os.path.split(self._files)
        env = tuple(os.fsencode(f"{name}={value}") for name, value in os.environ.items())
        await stream.send(wire.hello(wire.Hello(cwd, os.stat(cwd).st_ino, file_name, env)))
        heard = bytearray()

        async def listen() -> None:
            while missing := len(wire.WELCOME) - len(heard):
                heard.extend(await stream.receive(missing))

        await wait_awake(_WELCOME_SECONDS, listen)
        if heard != wire.WELCOME:
            raise OSError("what listens there does not answer as this jobsup would")
        return stream

    async def _write(self, stream: anyio.abc.ByteStream) -> None:
        with suppress(*_GONE):  # The reader notices too, once it has had every reply.
            await self._outbox.write(stream.send)

    async def _read(self, stream: anyio.abc.ByteStream) -> str:
        lines = LineSplitter(wire.MAX_LINE)
        try:
            while True:
                for line in lines.feed(await stream.receive()):
                    match wire.parse_reply(line):
                        case wire.Started(id) if id in self._jobs:
                            self._jobs[id].reply.start()
                        case wire.Finished(id, code, seconds, killed, file) if id in self._jobs:
                            self._jobs.pop(id).reply.send_finished(code, seconds, killed, file)
                        case _:
                            return "it answered a job that is not ours"
        except _GONE:
            return "it has stopped"
        except (ValueError, LineTooLong) as error:
            return str(error)
