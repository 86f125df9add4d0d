"""Sending jobs ahead gives each the verdict that the plain runner gives it."""

import random
from collections import Counter

import pytest
import trio
import trio.testing

from jobsup import Verdict
from jobsup.core import api
from jobsup.core.accepted import Capture
from jobsup.core.fair_queue import FairQueue
from jobsup.core.runner import Runner
from tests.simulated import ChainingBackend, job

JOBS = 300


class Counting(Capture):
    def __init__(self, heard):
        super().__init__()
        self._heard = heard

    def finished(self, accepted, result):
        self._heard.append((accepted.id, result.verdict))
        return result


def draw_job(chance, name, **options):
    seconds = chance.choices([0.001, 0.003, 0.2], [80, 18, 2])[0] * chance.uniform(0.9, 1.1)
    verdict = chance.choices(["ok", "failed", "start-failed"], [90, 8, 2])[0]
    return job(name, seconds, verdict, **options)


async def play(seed, backend):
    """Each verdict that was announced, and the ids of the jobs that were cancelled."""
    chance, heard, cancels = random.Random(seed), [], {}
    async with backend.open_core(chance.randint(1, 3), queue_size=2 * JOBS) as core:
        first, second = core.client("a"), core.client(chance.choice("ab"))
        slots = [(0, core.parallel)]

        def submit(client, **options):
            work = draw_job(chance, name := str(len(jobs)), **options)
            jobs.append(client.submit_now(work, Counting(heard), id=name))

        jobs = []
        for _ in range(JOBS):
            submit(first)
        for _ in range(25):
            await trio.sleep(chance.uniform(0, 0.06))
            match chance.choice(["cancel", "cancel", "resize", "pause", "other", "urgent"]):
                case "cancel":
                    for each in jobs[(start := chance.randrange(JOBS)) : start + 12 : 3]:
                        cancels.setdefault(each.id, trio.current_time())
                        each.cancel()
                case "resize":
                    core.parallel, core.paused = chance.randint(1, 4), False
                case "pause":
                    core.paused = not core.paused
                case "other":
                    submit(second)
                case "urgent":
                    submit(first, priority=1)
            slots.append((trio.current_time(), 0 if core.paused else core.parallel))
        await trio.sleep(0.001)
        core.paused = False
        slots.append((trio.current_time(), core.parallel))
        with trio.fail_after(600):
            for each in jobs:
                await each
    assert Counter(id for id, _ in heard) == Counter(each.id for each in jobs)
    assert max(Counter(name for _, name in backend.starts).values()) == 1
    for time, name in backend.starts:
        assert time <= cancels.get(name, time), "it started after it was cancelled"
        allowed = [count for since, count in slots if since <= time][-1]
        assert sum(tree.began <= time < tree.ends for tree in backend.trees) <= allowed
    return dict(heard), cancels.keys()


def simulate(seed):
    backend, clock = ChainingBackend(), trio.testing.MockClock(autojump_threshold=0)
    return *trio.run(play, seed, backend, clock=clock), backend.sent_ahead


@pytest.mark.parametrize("seeds", [range(start, start + 10) for start in (0, 10, 20)], ids=str)
def test_under_cancels_resizes_and_other_clients(seeds, monkeypatch):
    ahead = [simulate(seed) for seed in seeds]
    monkeypatch.setattr(api, "AheadQueue", FairQueue)
    monkeypatch.setattr(
        api, "AheadRunner", lambda backend, line, queue: Runner(backend, line, queue.resources)
    )
    for seed, (verdicts, cancelled, _) in zip(seeds, ahead, strict=True):
        plain, _, sent_ahead = simulate(seed)
        assert not sent_ahead and verdicts.keys() == plain.keys()
        for id, verdict in verdicts.items():
            # Only whether a cancel comes in time depends on the timing.
            either = {verdict, plain[id]} - ({Verdict.CANCELLED} if id in cancelled else set())
            assert len(either) <= 1 and Verdict.CANCELLED not in either, (seed, id)
    assert sum(sent_ahead for *_, sent_ahead in ahead) > len(seeds) * JOBS / 5
