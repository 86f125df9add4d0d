"""Tiny jobs use only as many slots as keep the cores busy, and no other job waits for that."""

import pytest
import trio

from jobsup.core import ahead
from tests.simulated import job

SLOTS = 16


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setattr(ahead, "usable_cores", lambda: 1)


async def run(backend, jobs):
    async with backend.open_core(SLOTS, queue_size=10_000) as core:
        client = core.client("test")
        for accepted in [client.submit_now(each) for each in jobs]:
            assert (await accepted).ok


def running_at(backend, moment):
    return sum(tree.began <= moment < tree.ends for tree in backend.trees)


def tiny(name, count):
    return [job(f"{name} {number}", 0.003) for number in range(count)]


@pytest.mark.parametrize(("name", "at_once"), [("busy", 1), ("waiting", SLOTS)])
async def test_only_tiny_jobs_that_compute_are_paced(backend, autojump_clock, name, at_once):
    await run(backend, tiny(name, 1000))
    assert running_at(backend, 0.1501) == at_once


async def test_long_jobs_behind_tiny_ones_soon_get_every_slot(backend, autojump_clock):
    await run(backend, tiny("busy", 700) + [job(f"long {n}", 60) for n in range(SLOTS)])
    starts = [time for time, name in backend.starts if name.startswith("long")]
    assert running_at(backend, starts[0] - 0.001) == 1
    assert starts[-1] - starts[0] < 0.03


async def test_another_client_gets_a_free_slot_at_once(backend, autojump_clock):
    async with backend.open_core(SLOTS, queue_size=10_000) as core:
        client = core.client("test")
        for each in tiny("busy", 1000):
            client.submit_now(each)
        await trio.sleep(0.1501)
        assert core.statistics().running == 1
        await core.client("other").run(job("other"))
    assert backend.times("other") == [0.1501]
