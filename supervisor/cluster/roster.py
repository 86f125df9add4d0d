"""Which of a cluster's workers may be given jobs: those with our version of jobsup."""

import asyncio
from importlib.metadata import version
from typing import Any

# One that does not answer in this time is asked again, and meanwhile holds up no other.
_ANSWER_SECONDS = 5


class Roster:
    def __init__(self, client: Any) -> None:
        self.usable: dict[str, int] = {}
        """Each worker's threads, by its address."""
        self.refused: dict[str, str] = {}
        """Why each of the others is not used, for a person."""
        self.empty = True
        self._unsuited: set[tuple[str, str | None]] = set()
        self._client = client
        self._version = version("jobsup")

    def suited_to(self, need: str | None) -> frozenset[str]:
        """May be called from any thread."""
        return frozenset(each for each in [*self.usable] if (each, need) not in self._unsuited)

    def rule_out(self, worker: str, need: str | None) -> bool:
        """Returns whether that is news."""
        is_new = (worker, need) not in self._unsuited
        self._unsuited.add((worker, need))
        return is_new

    async def update(self) -> list[str]:
        """Look at the workers that have come and gone. Returns the new reasons for refusing."""
        present: dict[str, int] = await self._client.scheduler.ncores()
        self.empty = not present
        self.usable = {each: present[each] for each in self.usable if each in present}
        self.refused = {each: why for each, why in self.refused.items() if each in present}
        new = [each for each in present if each not in self.usable and each not in self.refused]
        await asyncio.gather(*(self._check(each, present[each]) for each in new))
        return [self.refused[each] for each in new if each in self.refused]

    async def _check(self, worker: str, threads: int) -> None:
        asking = self._client.run(version, "jobsup", workers=[worker], on_error="return")
        try:
            theirs = (await asyncio.wait_for(asking, _ANSWER_SECONDS)).get(worker)
        except TimeoutError:
            return
        if theirs == self._version:
            self.usable[worker] = threads
        elif isinstance(theirs, str | ImportError):
            has = f"jobsup {theirs}" if isinstance(theirs, str) else "no jobsup"
            self.refused[worker] = (
                f"the worker at {worker} has {has}; install jobsup {self._version} there"
            )
