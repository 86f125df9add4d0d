"""Which of a cluster's workers may be given jobs, and what each has to give to them."""

import asyncio
from collections.abc import Mapping, Set
from contextlib import suppress
from importlib.metadata import version
from typing import Any

from ..core.resources import SLOTS
from ..job import Job
from .worker import pool_sizes

# One that does not answer in this time is asked again, and meanwhile holds up no other.
_ANSWER_SECONDS = 5

Amounts = tuple[tuple[str, float], ...]
"""What a job takes of each of its worker's pools, with the slots first."""
ONE_SLOT: Amounts = ((SLOTS, 1),)
Held = Mapping[tuple[str, str], float]
"""Amounts, by worker and pool."""


def amounts_of(job: Job) -> Amounts:
    return (SLOTS, job.cores), *(job.needs or {}).items()


class Roster:
    def __init__(self, client: Any) -> None:
        self.usable: dict[str, dict[str, float]] = {}
        """Those with our version of jobsup: the sizes of each one's pools, by its address."""
        self.refused: dict[str, str] = {}
        """Why each of the others is not used, for a person."""
        self.unsuited: set[tuple[str, str | None]] = set()
        """Each worker that has failed to meet the need of a parcel, with that need."""
        self.empty = True
        self._client = client
        self._version = version("jobsup")

    def suited_to(self, need: str | None, amounts: Amounts) -> frozenset[str]:
        """May be called from any thread."""
        return frozenset(
            worker
            for worker, sizes in [*self.usable.items()]
            if (worker, need) not in self.unsuited
            and all(amount <= sizes.get(pool, 0) for pool, amount in amounts)
        )

    def obstacle(self, need: str | None, amounts: Amounts = ONE_SLOT) -> str | None:
        """For a person, if there are workers, and all are of no use for it. From any thread."""
        if self.suited_to(need, amounts) or not (self.usable or (need and self.refused)):
            return None
        named = ", ".join(f"{pool}={n:g}" for pool, n in amounts if (pool, n) not in ONE_SLOT)
        return f"no worker has what it needs: {named.replace('slots=', 'cores=', 1) or need}"

    def least_full(self, workers: Set[str], amounts: Amounts, filled: Held) -> frozenset[str]:
        """One of them, or none if each has one of these pools full."""

        def load(worker: str) -> float:
            return max(filled[worker, pool] / self.usable[worker][pool] for pool, _ in amounts)

        return frozenset(each for each in sorted(workers, key=load)[:1] if round(load(each), 6) < 1)

    async def update(self) -> list[str]:
        """Look at the workers that have come and gone. Returns the new reasons for refusing."""
        present = await self._client.scheduler.ncores()
        self.empty = not present
        self.usable = {each: sizes for each, sizes in self.usable.items() if each in present}
        self.refused = {each: why for each, why in self.refused.items() if each in present}
        new = [each for each in present if each not in self.usable and each not in self.refused]
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*map(self._check, new)), _ANSWER_SECONDS)
        return [self.refused[each] for each in new if each in self.refused]

    async def _check(self, worker: str) -> None:
        def ask(*call: object) -> Any:
            return self._client.run(*call, workers=[worker], on_error="return")

        theirs = (await ask(version, "jobsup")).get(worker)
        if theirs == self._version:
            theirs = (await ask(pool_sizes)).get(worker)
        if isinstance(theirs, dict):
            self.usable[worker] = theirs
        elif isinstance(theirs, str | ImportError | AttributeError | TypeError):
            has = f"jobsup {theirs}" if isinstance(theirs, str) else "no jobsup"
            advice = f"install jobsup {self._version} there"
            self.refused[worker] = f"the worker at {worker} has {has}; {advice}"
