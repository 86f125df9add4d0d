"""Lending processors to one client's jobs, so that no two running jobs have the same."""

from collections.abc import Sequence

from ..process.topology import Package, Processors, choose_processors


class Pinning:
    def __init__(self, packages: Sequence[Package], size: int) -> None:
        self._packages = packages
        self._size = size
        self._slots = 0
        self._sets: list[Processors] = []
        self._lent: set[int] = set()

    def borrow(self, slots: int) -> Processors:
        """Empty if none are free. `slots` is how many there are now, which decides the layout."""
        if slots != self._slots:
            self._slots = slots
            self._sets = choose_processors(self._packages, self._size, max(1, slots // self._size))
        found = next(filter(self._lent.isdisjoint, self._sets), ())
        self._lent.update(found)
        return found

    def give_back(self, processors: Processors) -> None:
        self._lent.difference_update(processors)
