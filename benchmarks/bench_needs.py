"""How the cost of giving out cores, memory and pools grows with the queue.

The jobs are simulated, since starting real ones would hide what the core itself costs.
"""

import random
import time

import trio
import trio.testing

from jobsup import Limits
from jobsup.core.accepted import Observer
from jobsup.core.resources import Pools
from tests.simulated import SimulatedBackend, job

from .measure import Row, side_by_side

_AMOUNTS = [("gpu", [0.25, 0.5, 1, 2]), ("licence", [1, 2])]


def _jobs(count):
    chance = random.Random(1)
    return [
        job(
            "a",
            chance.uniform(1, 9),
            cores=chance.choice([1, 1, 2, 4]),
            needs={name: chance.choice(each) for name, each in _AMOUNTS if chance.random() < 0.3},
            limits=Limits(memory=chance.choice([None, 10, 30])),
        )
        for _ in range(count)
    ]


class _Forgetful(SimulatedBackend):
    async def start(self, *arguments, **options):
        del self.trees[:], self.starts[:]  # Or each start would look through all earlier ones.
        return await super().start(*arguments, **options)


class _Counter(Observer):
    def __init__(self, count):
        self.left, self.done = count, trio.Event()

    def finished(self, accepted, result):
        assert result.ok
        self.left -= 1
        if not self.left:
            self.done.set()
        return result


async def _queue_and_run(jobs):
    pools, counter = Pools.of({"licence": 4}, range(4)), _Counter(len(jobs))
    async with _Forgetful().open_core(16, queue_size=len(jobs), pools=pools) as core:
        client = core.client("bench")
        for each in jobs:
            client.submit_now(each, counter)
        await counter.done.wait()


def _seconds(count):
    jobs, began = _jobs(count), time.process_time()
    trio.run(_queue_and_run, jobs, clock=trio.testing.MockClock(autojump_threshold=0))
    return time.process_time() - began


def run():
    small, large = side_by_side(lambda: _seconds(10_000), lambda: _seconds(100_000), rounds=3)
    what = "100,000 queued jobs with mixed needs / 10,000: CPU time"
    yield Row(what, large / small, at_most=12, detail=f"{large:.1f} against {small:.2f} s")
