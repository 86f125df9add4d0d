"""Jobs that take several slots, and the choice of their processors."""

import itertools
import random

import pytest
import trio

from jobsup.process.topology import (
    choose_processors,
    comfortable_jobs,
    read_topology,
    share_a_core,
)
from tests.simulated import job

# Each processor's physical_package_id and thread_siblings_list, as Linux numbers them.
MACHINES = {
    "laptop": [(0, f"{n % 4},{n % 4 + 4}") for n in range(8)],
    "adjacent siblings": [(0, f"{n & ~1}-{n | 1}") for n in range(8)],
    "two packages": [(n % 12 // 6, f"{n % 12},{n % 12 + 12}") for n in range(24)],
    "alternating packages": [(n % 2, f"{n % 8},{n % 8 + 8}") for n in range(16)],
    "hybrid": [(0, f"{n & ~1}-{n | 1}" if n < 4 else f"{n}") for n in range(12)],
    "four threads": [(0, f"{n & ~3}-{n | 3}") for n in range(16)],
    "no package": [(-1, f"{n}") for n in range(4)],
}


def topology(root, name, allowed=None):
    for number, (package, siblings) in enumerate(MACHINES[name]):
        (folder := root / f"cpu{number}" / "topology").mkdir(parents=True)
        (folder / "physical_package_id").write_text(f"{package}\n")
        (folder / "thread_siblings_list").write_text(f"{siblings}\n")
    return read_topology(allowed or range(len(MACHINES[name])), root)


@pytest.mark.parametrize(
    ("name", "allowed", "size", "jobs", "expected"),
    [
        ("laptop", None, 1, 4, [(0,), (1,), (2,), (3,)]),
        ("laptop", None, 2, 2, [(0, 1), (2, 3)]),
        ("laptop", None, 2, 4, [(0, 4), (1, 5), (2, 6), (3, 7)]),
        ("laptop", {1, 2, 5}, 1, 2, [(1,), (2,)]),
        ("adjacent siblings", None, 1, 5, [(0,), (2,), (4,), (6,), (1,)]),
        ("two packages", None, 1, 4, [(0,), (6,), (1,), (7,)]),
        ("two packages", None, 4, 2, [(0, 1, 2, 3), (6, 7, 8, 9)]),
        ("two packages", None, 4, 3, [(0, 1, 12, 13), (6, 7, 18, 19), (2, 3, 14, 15)]),
        ("alternating packages", None, 2, 2, [(0, 2), (1, 3)]),
        ("hybrid", None, 1, 3, [(0,), (2,), (4,)]),
        ("no package", None, 3, 2, [(0, 1, 2)]),
    ],
)
def test_the_choice_of_processors(tmp_path, name, allowed, size, jobs, expected):
    assert choose_processors(topology(tmp_path, name, allowed), size, jobs) == expected


@pytest.mark.parametrize("name", MACHINES)
def test_jobs_share_no_processor_and_no_core_while_there_are_enough(tmp_path, name):
    packages, machine = topology(tmp_path, name), MACHINES[name]
    for size, jobs in itertools.product(range(1, len(machine) + 1), repeat=2):
        sets = choose_processors(packages, size, jobs)
        used = [*itertools.chain(*sets)]
        assert len(set(used)) == len(used) == size * min(jobs, len(machine) // size)
        cores = [core for each in sets for core in {machine[number] for number in each}]
        assert share_a_core(packages, sets) == (len(set(cores)) < len(cores))
        if size * jobs <= len(set(machine)) or jobs <= comfortable_jobs(packages, size):
            assert len(set(cores)) == len(cores)


def test_processors_that_the_kernel_does_not_describe_are_cores_of_their_own(tmp_path):
    assert read_topology({3, 5}, tmp_path) == [[(3,), (5,)]]


async def test_a_job_of_several_slots_is_not_starved(autojump_clock, core, backend):
    core.parallel = 3
    small, large = core.client("a"), core.client("b")
    for number in range(30):
        small.submit_now(job(f"{number}", 10 + number % 3))
    await trio.sleep(1)
    await large.run(job("large", 100, cores=3))
    assert [start for start in backend.starts if 0 < start[0] < 112] == [(12, "large")]


async def test_a_job_of_more_slots_than_there_are_runs_alone(autojump_clock, core, backend):
    client = core.client("a")
    for each in [client.submit_now(job(name, 10, cores=5)) for name in "ab"]:
        await each
    assert backend.starts == [(0, "a"), (10, "b")]


@pytest.mark.parametrize("size", [1, 2, 3])
async def test_pinned_jobs_keep_apart_through_resizing_and_cancelling(
    autojump_clock, core, backend, tmp_path, size
):
    chance, client = random.Random(size), core.client("a")
    core.resources.packages = topology(tmp_path, "laptop")
    jobs = [client.submit_now(job(f"{n}", chance.uniform(1, 9), cores=size)) for n in range(200)]
    while client.jobs:
        core.parallel = chance.randint(1, 12)
        await trio.sleep(chance.uniform(0, 5))
        chance.choice(jobs).cancel()
        used = [number for each in core.running() for number in each.share.processors]
        assert len(set(used)) == len(used) == size * len(core.running())
    assert {len(tree.cpus) for tree in backend.trees} == {size}
