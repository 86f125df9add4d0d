"""A back end without processes, for testing the logic on Trio's simulated clock."""

import math
from collections import deque
from contextlib import nullcontext

import trio

from jobsup import Job, Result, Verdict
from jobsup.core.api import open_core
from jobsup.core.resources import NO_POOLS
from jobsup.process.interface import ChainedTree, Shortage, StartError, Usage


def job(name, seconds=1, *verdicts, **options):
    """It takes that long, prints its name, and on each attempt ends with the next verdict."""
    return Job([name, str(seconds), *(verdicts or ["ok"])], **options)


class SimulatedTree:
    def __init__(self, name, seconds, verdict, sink):
        self.began = trio.current_time()
        self.ends = self.began + seconds
        self.verdict = verdict
        sink(1, name.encode())

    async def wait(self):
        await trio.sleep_until(self.ends)

    async def finish(self):
        ended = trio.current_time() >= self.ends
        self.ends = min(self.ends, trio.current_time())
        return Result(
            self.verdict if ended else Verdict.CANCELLED,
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
        self.trees[-1].cpus, self.trees[-1].job = setup.cpus, job
        return self.trees[-1]

    def open_core(self, parallel, queue_size=100, memory_budget=100, pools=NO_POOLS):
        return open_core(parallel, queue_size, memory_budget, lambda: nullcontext(self), pools)


class SimulatedKeeper:
    """It goes on to a job that was sent ahead at the moment that the last one ends, unasked."""

    def __init__(self, backend, job):
        self._backend = backend
        self.permitted = deque()
        self.heard_until = trio.current_time()
        """The supervisor has read what happened up to then."""
        self.current = self._begin(job, trio.current_time())

    def _begin(self, job, time):
        self._backend.starts.append((time, job.argv[0]))
        self._backend.trees.append(tree := ChainedSimulatedTree(self, job, time))
        return tree

    def advance(self):
        """Catch up with the clock. Everything that looks at the keeper does this first."""
        while (tree := self.current) and tree.ends <= trio.current_time():
            tree.has_successor = bool(self.permitted) and tree.verdict is not Verdict.START_FAILED
            if tree.has_successor:
                tree.next = self._begin(self.permitted.popleft(), tree.ends)
                self._backend.sent_ahead += 1
            self.current = tree.next


class ChainedSimulatedTree(ChainedTree):
    def __init__(self, keeper, job, began):
        _, seconds, verdict = job.argv
        self.keeper, self.verdict, self.next = keeper, Verdict(verdict), None
        self.began, self.ends = began, began + float(seconds)
        self.has_successor = False
        self._offers = []

    async def wait(self):
        await trio.sleep_until(self.ends)

    async def finish(self):
        if trio.current_time() < self.ends:
            self.ends, self.verdict = trio.current_time(), Verdict.CANCELLED
        self.keeper.advance()
        if self.verdict is Verdict.START_FAILED:
            raise StartError("no such program")
        return Result(self.verdict, wall_seconds=math.ulp(0) + self.ends - self.began)

    def offer(self, job, setup):
        self._offers.append(job)
        return True

    def send_offers(self):
        self.keeper.advance()
        self.keeper.permitted += self._offers
        self._offers = []

    def recall(self):
        self.keeper.advance()
        count = len(self.keeper.permitted)
        self.keeper.permitted.clear()
        return count

    def catch_up(self, *, read):
        self.keeper.advance()
        if read:
            self.keeper.heard_until = trio.current_time()
        return self.ends <= self.keeper.heard_until

    def successor(self, job, sink):
        return self.next

    def lag(self):
        return trio.current_time() - self.ends

    usage = kill_now = allow_cpu = None


class ChainingBackend(SimulatedBackend):
    """Its trees take jobs that are sent ahead. Each job has one verdict."""

    sent_ahead = 0

    async def start(self, job, setup, sink, *, confirm):
        return SimulatedKeeper(self, job).current
