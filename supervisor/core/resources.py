"""What the machine has to give to jobs, and what of that is in use. No I/O, and no queue.

A *pool* is one kind of thing to give out: the GPUs, one that the user has declared, memory, or the
slots. Each request names its pools in one order that all share, with the slots last.
`fair_queue.py` relies on that order to keep a large request from waiting for ever.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import NamedTuple

from ..base.units import GPU_ID, checked_amounts
from ..errors import InputError
from ..process.gpus import Gpus, find_gpus
from ..process.topology import Package, Processors, choose_processors, count_processors

GPU, MEMORY, SLOTS = "gpu", "memory", "slots"
# Amounts are counted in millionths, so that ten shares of 0.1 make exactly one.
_WHOLE = 1_000_000


def _parts(amount: float) -> int:
    return max(1, int(amount * _WHOLE + 1e-3))


class Need(NamedTuple):
    cores: int = 1
    """How many slots."""
    memory: int = 0
    named: tuple[tuple[str, int], ...] = ()
    """Its other pools and their amounts, with the GPUs first and the rest by name."""

    @classmethod
    def of(cls, cores: int, memory: int, named: Mapping[str, float] | None) -> Need:
        names = sorted(named or (), key=lambda name: (name != GPU, name))
        return cls(cores, memory, tuple((name, _parts((named or {})[name])) for name in names))

    def pools(self) -> list[str]:
        return [*(name for name, _ in self.named), *[MEMORY] * bool(self.memory), SLOTS]


class Share(NamedTuple):
    """The very things that a request was given, where it matters which."""

    processors: Processors = ()
    gpus: tuple[str, ...] = ()


class Pools(NamedTuple):
    """What the user has declared."""

    sizes: Mapping[str, float] = {}
    gpus: Sequence[str] | None = None
    """None to look for them, once one is needed."""

    @classmethod
    def of(cls, sizes: Mapping[str, float] | None, gpus: Iterable[int | str] | None) -> Pools:
        """Raises InputError."""
        if GPU in (sizes or ()):
            raise InputError("GPUs are declared one by one, as in --gpus 0,1")
        ids = None if gpus is None else [str(each).strip() for each in gpus]
        if ids and not (all(map(GPU_ID.fullmatch, ids)) and len(set(ids)) == len(ids)):
            raise InputError(f'the GPUs are "{",".join(ids)}"; name each once, by index or UUID')
        return cls(checked_amounts(sizes or {}, "a resource"), ids)


ONE_SLOT, NO_SHARE, NO_POOLS = Need(), Share(), Pools()


class Resources:
    def __init__(self, memory: int, pools: Pools = NO_POOLS) -> None:
        self.slots = self.slots_used = 0
        self.memory, self.pools = memory, pools
        self.packages: Sequence[Package] = ()
        """If set, each request gets processors of its own from these."""
        self._memory_used = 0
        self._sizes = {name: _parts(size) for name, size in pools.sizes.items()}
        self._free = dict(self._sizes)
        self._gpus: Gpus | None = None
        self._free_of_gpu: dict[str, int] = {}
        self._layouts: dict[tuple[int, int], list[Processors]] = {}
        self._pinned: set[int] = set()

    @property
    def gpus(self) -> Gpus:
        if self._gpus is None:
            self._gpus = find_gpus(self.pools.gpus)
            self._free_of_gpu = dict.fromkeys(self._gpus.ids, _WHOLE)
        return self._gpus

    def check(self, need: Need) -> None:
        """Raise InputError for a need that could not be met even with nothing else running.

        Slots and memory are no reason: they can be changed or overcommitted, so it then runs alone.
        """
        for name, amount in need.named:
            size = len(self.gpus.ids) * _WHOLE if name == GPU else self._sizes.get(name, 0)
            if amount > size:
                option = "--gpus 0,1" if name == GPU else f"--resource {name}=N"
                raise InputError(
                    f"a job needs {name}={amount / _WHOLE:g}, and this jobsup has {size / _WHOLE:g}"
                    f"; declare what there is where it starts, as with {option} for `run` or "
                    "`serve queue`, or in open_supervisor"
                )
        if self.packages and need.cores > (most := count_processors(self.packages)):
            raise InputError(
                f"--cores is {need.cores}, but jobsup may use only {most} here; "
                "ask for fewer, or do not pin"
            )

    def lacking(self, need: Need, withheld: Container[str] = ()) -> str | None:
        """The first of its pools that has too little free, or is `withheld`. None if it fits."""
        for name, amount in need.named:
            fits = self._choose_gpus(amount) if name == GPU else amount <= self._free[name]
            if name in withheld or not fits:
                return name
        if need.memory and (
            MEMORY in withheld or 0 < self._memory_used > self.memory - need.memory
        ):
            return MEMORY
        if not self.slots or 0 < self.slots_used > self.slots - need.cores:
            return SLOTS
        return SLOTS if self.packages and not self._choose_processors(need.cores) else None

    def take(self, need: Need) -> Share:
        """For a need that lacks nothing."""
        self.slots_used += need.cores
        self._memory_used += need.memory
        if not (need.named or self.packages):
            return NO_SHARE
        gpus = self._choose_gpus(dict(need.named).get(GPU, 0))
        share = Share(self._choose_processors(need.cores) if self.packages else (), gpus)
        self._pinned.update(share.processors)
        self._add_free(need, share, -1)
        return share

    def give_back(self, need: Need, share: Share) -> None:
        self.slots_used -= need.cores
        self._memory_used -= need.memory
        if share is not NO_SHARE:
            self._pinned.difference_update(share.processors)
            self._add_free(need, share, 1)

    def _add_free(self, need: Need, share: Share, sign: int) -> None:
        for name, amount in need.named:
            if name != GPU:
                self._free[name] += sign * amount
            for id in share.gpus if name == GPU else ():
                self._free_of_gpu[id] += sign * min(amount, _WHOLE)

    def _choose_gpus(self, amount: int) -> tuple[str, ...]:
        """The least used, so that two jobs share a device only when they must. Empty if too few."""
        each, count, free = min(amount, _WHOLE), -(-amount // _WHOLE), self._free_of_gpu
        fitting = sorted((id for id in free if free[id] >= each), key=lambda id: -free[id])
        return tuple(fitting[:count]) if len(fitting) >= count else ()

    def _choose_processors(self, count: int) -> Processors:
        """The layout depends on how many such jobs can run at once. Empty if none are free."""
        if (key := (count, max(1, self.slots // count))) not in self._layouts:
            self._layouts[key] = choose_processors(self.packages, *key)
        return next(filter(self._pinned.isdisjoint, self._layouts[key]), ())
