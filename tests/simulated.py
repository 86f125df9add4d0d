"""A back end without processes, for testing the logic on Trio's simulated clock."""

import math
from contextlib import nullcontext

import trio

from jobsup import Job, Result, Verdict
from jobsup.core.api import open_core
from jobsup.process.interface import Shortage, StartError, Usage


def job(name, seconds=1, *verdicts, **options):
    """It takes that long, prints its name, and on each attempt ends with the next verdict."""
    return Job([name, str(seconds), *(verdicts or ["ok"])], **options)


class SimulatedTree:
    def __init__(self, name, seconds, verdict, sink):
        self.began = trio.current_time()
        self.ends = self.began + seconds
        self.verdict = verdict
        self.is_busy = name.startswith("busy")
        sink(1, name.encode())

    async def wait(self):
        await trio.sleep_until(self.ends)

    async def finish(self):
        ended = trio.current_time() >= self.ends
        return Result(
            self.verdict if ended else Verdict.CANCELLED,
            cpu_seconds=self.age() * self.is_busy,
            wall_seconds=math.ulp(0) + self.age(),
        )

    def age(self):
        return trio.current_time() - self.began

    async def usage(self):
        return Usage()


class SimulatedBackend:
    def __init__(self):
        self.starts = []
        """(time, name) for each attempt."""
        self.room = math.inf
        """How many jobs the host can hold."""
        self.trees = []

    def times(self, name):
        return [time for time, each in self.starts if each == name]

    async def start(self, job, setup, sink, *, confirm):
        if sum(tree.ends > trio.current_time() for tree in self.trees) >= self.room:
            raise Shortage("no room")
        name, seconds, *verdicts = job.argv
        verdict = Verdict(verdicts[min(len(self.times(name)), len(verdicts) - 1)])
        self.starts.append((trio.current_time(), name))
        if verdict is Verdict.START_FAILED:
            raise StartError("no such program")
        self.trees.append(SimulatedTree(name, float(seconds), verdict, sink))
        self.trees[-1].cpus = setup.cpus
        return self.trees[-1]

    def open_core(self, parallel, queue_size=100, memory_budget=100):
        return open_core(parallel, queue_size, memory_budget, lambda: nullcontext(self))
