"""Jobs that need more than a slot: no pool is overdrawn, and every job runs."""

import random
from collections import Counter

import pytest
import trio

from jobsup import Job, Limits
from jobsup.core.resources import Pools
from jobsup.errors import InputError
from tests.simulated import job

POOLS = Pools({"licence": 3, "port": 1}, ["0", "1", "GPU-a1"])


@pytest.fixture
async def core(backend):
    async with backend.open_core(4, queue_size=10_000, pools=POOLS) as core:
        yield core


def draw(chance, name):
    choices = {"gpu": [0.1, 0.25, 0.5, 1, 2, 3], "licence": [1, 2, 3], "port": [1]}
    return job(
        name,
        chance.uniform(1, 9),
        cores=chance.choice([1, 1, 1, 2, 3]),
        needs={pool: chance.choice(choices[pool]) for pool in choices if chance.random() < 0.35},
        limits=Limits(memory=chance.choice([None, None, 10, 60, 100])),
        priority=chance.choice([0, 0, 0, 1]),
    )


@pytest.mark.parametrize("seed", range(12))
async def test_under_random_needs_cancels_and_resizes(autojump_clock, core, backend, seed):
    chance, clients = random.Random(seed), [core.client(name) for name in "aab"]
    jobs, cancelled, slots = [], set(), [(0, core.parallel)]
    for _ in range(60):
        for _ in range(chance.randint(0, 6)):
            jobs.append(chance.choice(clients).submit_now(draw(chance, f"{len(jobs)}")))
        await trio.sleep(chance.uniform(0, 5))
        if jobs and chance.random() < 0.3:
            cancelled.add(victim := chance.choice(jobs))
            victim.cancel()
        if chance.random() < 0.2:
            core.parallel = chance.randint(1, 8)
            slots.append((trio.current_time(), core.parallel))
    with trio.fail_after(9 * len(jobs)):
        assert all([(await each).ok or each in cancelled for each in jobs])
    for began in (tree.began for tree in backend.trees):
        running = [tree.job for tree in backend.trees if tree.began <= began < tree.ends]
        used = Counter()
        for each in running:
            needs = dict(each.needs or {})
            if gpu := needs.pop("gpu", 0):
                devices = each.env["CUDA_VISIBLE_DEVICES"].split(",")
                assert len(set(devices)) == max(gpu, 1)
                needs |= dict.fromkeys(devices, min(gpu, 1))
            used.update(needs | {"memory": each.limits.memory or 0, "slots": each.cores})
        allowed = [count for since, count in slots if since <= began][-1]
        assert used.pop("slots") <= allowed or len(running) == 1
        sizes = {**POOLS.sizes, **dict.fromkeys(POOLS.gpus, 1), "memory": 100}
        assert all(amount <= sizes[pool] + 1e-9 for pool, amount in used.items()), used


async def test_a_job_that_waits_for_a_gpu_holds_up_none_that_need_none(
    autojump_clock, core, backend
):
    client = core.client("a")
    client.submit_now(job("holder", 100, needs={"gpu": 3}))
    waiter = client.submit_now(job("waiter", needs={"gpu": 1, "port": 1}, cores=4))
    assert core.waits_for(waiter) == "gpu"
    await client.run(job("plain"))
    await client.run(job("port", needs={"port": 1}))
    await waiter
    assert backend.starts == [(0, "holder"), (0, "plain"), (1, "port"), (100, "waiter")]


@pytest.mark.parametrize("large", [{"gpu": 3}, {"gpu": 3, "licence": 3, "port": 1}])
async def test_small_jobs_do_not_starve_a_large_one(autojump_clock, core, backend, large):
    core.parallel = 8
    small, busy = core.client("a"), core.client("a")
    for number in range(300):
        needs = [{"gpu": 0.5}, {"licence": 1}, {"port": 1}, {}][number % 4]
        small.submit_now(job(f"{number}", 7 + number % 5, needs=needs))
    # As the small jobs end, their client comes to hold fewer slots, and would have the turn again.
    busy.submit_now(job("long", 10_000, cores=3))
    await trio.sleep(30)
    await busy.run(job("large", needs=large, cores=2))
    assert backend.times("large")[0] < 30 + 6 * 11


async def test_shares_spread_over_the_devices_and_are_in_the_result(autojump_clock, core):
    jobs = [core.client("a").submit_now(job(name, needs={"gpu": 0.5})) for name in "abcd"]
    assert [(await each).gpus for each in jobs] == ["0", "1", "GPU-a1", "0"]


@pytest.mark.parametrize(
    ("needs", "advice"),
    [({"gpu": 4}, "has 3"), ({"port": 2}, "has 1"), ({"x": 1}, "--resource x=N")],
)
async def test_a_need_that_can_never_be_met_is_refused_at_once(core, needs, advice):
    with pytest.raises(InputError, match=advice):
        core.client("a").submit_now(job("a", needs=needs))
    assert not [*core.jobs()]


@pytest.mark.parametrize(
    "options",
    [
        {"cores": 0},
        {"cores": 1.5},
        {"needs": ["gpu"]},
        {"needs": {"gpu": 1.5}},
        {"needs": {"a": 0}},
    ],
    ids=str,
)
def test_a_need_that_makes_no_sense_is_refused(options):
    with pytest.raises(InputError):
        Job(["true"], **options)
