"""This machine's processors, and which of them to give to jobs that run together.

A processor is what the kernel schedules on. A core has one, or several with hyperthreading, and a
package is a socket's worth of cores.
"""

import itertools
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

Processors = tuple[int, ...]
Package = Sequence[Processors]
"""Its cores, each with the processors that we may use."""

_SYSTEM = Path("/sys/devices/system/cpu")


def read_topology(allowed: Collection[int], root: Path = _SYSTEM) -> list[Package]:
    """A processor of which the kernel says nothing counts as a core of its own."""
    packages: dict[str, dict[str, list[int]]] = {}
    for number in sorted(allowed):
        folder = root / f"cpu{number}" / "topology"
        try:
            package = (folder / "physical_package_id").read_text()
            siblings = (folder / "thread_siblings_list").read_text()
        except OSError:
            package, siblings = "", str(number)
        packages.setdefault(package, {}).setdefault(siblings, []).append(number)
    return [[tuple(core) for core in cores.values()] for cores in packages.values()]


def own_topology() -> list[Package]:
    """The part within our affinity. Empty where jobs cannot be pinned."""
    if sys.platform == "linux":
        return read_topology(os.sched_getaffinity(0))
    return []


def count_processors(packages: Iterable[Package]) -> int:
    return sum(len(core) for package in packages for core in package)


def _gather(cores: Iterable[Processors], size: int) -> Iterator[Processors]:
    """Sets of `size` processors, no two of which draw on one core."""
    taken: list[int] = []
    for core in cores:
        taken += core
        if len(taken) >= size:
            yield tuple(sorted(taken[:size]))
            taken = []


def _in_turn(lists: Iterable[Iterable[Processors]]) -> list[Processors]:
    return [each for row in itertools.zip_longest(*lists) for each in row if each]


def _within(packages: Iterable[Package], size: int) -> list[Processors]:
    return _in_turn(_gather(package, size) for package in packages)


def _across(packages: Sequence[Package], size: int) -> list[Processors]:
    """As `_within`, and then sets from the cores that each package has left."""
    sets = _within(packages, size)
    used = set(itertools.chain(*sets))
    rest = (core for package in packages for core in package if used.isdisjoint(core))
    return [*sets, *_gather(rest, size)]


def _first_threads(packages: Iterable[Package]) -> list[Package]:
    return [[core[:1] for core in package] for package in packages]


def _single_threads(package: Package, size: int) -> Package:
    """Jobs of one processor fill every core before they double up. Larger ones keep together."""
    threads = [[(number,) for number in core] for core in package]
    return _in_turn(threads) if size == 1 else [*itertools.chain(*threads)]


def comfortable_jobs(packages: Sequence[Package], size: int) -> int:
    """How many jobs can have `size` whole cores each, in one package if they fit there."""
    cores = _first_threads(packages)
    return len(_within(cores, size) or _across(cores, size)) or 1


def choose_processors(packages: Sequence[Package], size: int, jobs: int) -> list[Processors]:
    """Disjoint sets of `size` processors for so many jobs, or for as many as there is room for.

    Above all jobs keep off each other's cores. Next, each stays within a package, and next, it has
    a whole core for each of its processors. The packages take turns.
    """
    cores = _first_threads(packages)
    threads = [_single_threads(package, size) for package in packages]
    for sets in (
        _within(cores, size),
        _within(packages, size),
        _across(cores, size),
        _across(packages, size),
        _across(threads, size),
    ):
        if len(sets) >= jobs:
            break
    return sets[:jobs]


def share_a_core(packages: Sequence[Package], sets: Sequence[Processors]) -> bool:
    owner = {number: index for index, each in enumerate(sets) for number in each}
    cores = itertools.chain(*packages)
    return any(len({owner[number] for number in core if number in owner}) > 1 for core in cores)
