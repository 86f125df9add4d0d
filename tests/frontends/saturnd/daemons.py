"""Daemons to test against: a real process, or the front-end on a clock that the test moves."""

import os
import subprocess
from contextlib import asynccontextmanager, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import trio

from jobsup.core.supervisor import core_of
from jobsup.frontends.saturnd.client import ask
from jobsup.frontends.saturnd.config import Clock, SaturndConfig
from jobsup.frontends.saturnd.history import read_history
from jobsup.frontends.saturnd.server import serve
from jobsup.frontends.saturnd.store import open_store
from jobsup.frontends.saturnd.timing import Timing
from jobsup.frontends.saturnd.wire import Create, GetOutput, GetRuns, Stream
from tests.support import JOBSUP, background, eventually, wait_until

NEVER = Timing(0, 0, 0)


def create(*argv, timing=NEVER):
    return Create(timing, tuple(os.fsencode(str(argument)) for argument in argv))


def serve_arguments(folder):
    return ["serve", "saturnd", "-p", folder / "pipes", "--state", folder / "state"]


def new_store(folder):
    """The state that a daemon started on this folder will find, to be filled in a `with` block."""
    (folder / "state").mkdir(0o700)
    return closing(open_store(folder / "state" / "state.sqlite")[0])


@dataclass
class Daemon:
    process: subprocess.Popen
    pipes: Path
    log: Path

    def ask(self, request):
        return ask(self.pipes, request)

    def wait_for_log(self, text, times=1):
        wait_until(lambda: self.log.read_text().count(text) >= times)


@contextmanager
def daemon_process(folder, *options, **popen):
    log = folder / "log"
    argv = [*JOBSUP, *serve_arguments(folder), *options]
    with log.open("wb") as file, background(argv, stderr=file, **popen) as process:
        daemon = Daemon(process, folder / "pipes", log)
        wait_until(lambda: "listening in" in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield daemon


def at(text):
    """Seconds since the epoch, from an ISO time that is in UTC unless it says otherwise."""
    time = datetime.fromisoformat(text)
    return int(time.replace(tzinfo=time.tzinfo or UTC).timestamp())


class Simulation:
    """A daemon in this process. Its clock outlives it, and moves only when told to."""

    def __init__(self, supervisor, folder, start, zone=UTC):
        self.supervisor = supervisor
        self.folder = folder
        self.now = at(start)
        self.naps = []
        self._zone = zone
        self._alarm = trio.Event()
        self._asleep = trio.Event()

    async def _sleep(self, seconds):
        self.naps.append(seconds)
        self._alarm = trio.Event()
        self._asleep.set()
        await self._alarm.wait()

    @asynccontextmanager
    async def running(self, **settings):
        """Yields an event that is set when `serve` returns."""
        clock = Clock(now=lambda: self.now, sleep=self._sleep, zone=self._zone)
        config = SaturndConfig(
            pipes_dir=self.folder / "pipes", state=self.folder / "state", clock=clock, **settings
        )
        returned = trio.Event()

        async def run(task_status):
            await serve(core_of(self.supervisor), config, task_status=task_status)
            returned.set()

        self._asleep = trio.Event()
        async with trio.open_nursery() as nursery:
            await nursery.start(run)
            await self._asleep.wait()
            yield returned
            nursery.cancel_scope.cancel()

    async def move_to(self, time):
        """Set the clock, and wait until the daemon has queued what is due."""
        self.now = at(time) if isinstance(time, str) else time
        self._asleep = trio.Event()
        self._alarm.set()
        await self._asleep.wait()

    async def settle(self):
        """Wait until every job has ended, and the daemon has had the chance to record it."""
        for _ in ("the tasks", "the hooks that their records start"):
            await eventually(lambda: not [*core_of(self.supervisor).jobs()])
            await self.ask(GetRuns(0))

    async def ask(self, request):
        return await trio.to_thread.run_sync(ask, self.folder / "pipes", request)

    async def add(self, *argv, minutes="*", hours="*"):
        return (await self.ask(create(*argv, timing=Timing.parse(minutes, hours)))).id

    async def pass_minute(self):
        await self.move_to(self.now // 60 * 60 + 60)
        await self.settle()

    async def output(self, id, stream=Stream.STDOUT):
        await self.settle()
        return (await self.ask(GetOutput(id, stream))).data

    def history(self):
        return read_history(self.folder / "state" / "state.sqlite")

    def verdicts(self, id):
        with self.history() as history:
            return [run.verdict for run in history.runs(id)]

    async def runs(self, id):
        await self.settle()
        return [(run.time, run.exit_code) for run in (await self.ask(GetRuns(id))).runs]
