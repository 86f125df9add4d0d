"""Jobs that wait for other jobs. No I/O, and no knowledge of what a job is."""

from collections.abc import Iterable
from typing import Generic, TypeVar

from ..job import Result, Verdict

T = TypeVar("T")


class Dependencies(Generic[T]):
    """Holds jobs until the jobs that they come after have ended.

    Report a job that is skipped to `ended` too, which is how skipping spreads down a chain.
    """

    def __init__(self) -> None:
        self._held: dict[str, tuple[T, set[str]]] = {}
        self._dependants: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self._held)

    def hold(self, id: str, job: T, after: Iterable[str]) -> None:
        """`after` names at least one job, and only jobs that have yet to end."""
        awaited = set(after)
        self._held[id] = job, awaited
        for other in awaited:
            self._dependants.setdefault(other, []).append(id)

    def ended(self, id: str, verdict: Verdict) -> list[T]:
        """The jobs that wait no longer: free to run if `verdict` is ok, or else to be skipped."""
        released = []
        for dependant in self._dependants.pop(id, ()):
            if dependant in self._held:
                job, awaited = self._held[dependant]
                awaited.discard(id)
                if not awaited or verdict is not Verdict.OK:
                    del self._held[dependant]
                    released.append(job)
        return released

    def withdraw(self, id: str) -> None:
        self._held.pop(id, None)


def skipped_after(id: str, verdict: Verdict) -> Result:
    """The result of a job whose dependency `id` did not end ok."""
    return Result(Verdict.SKIPPED, detail=f"it comes after {id}, which ended as {verdict}")
