"""Goals as a mapping. Each is decided once, and reported to the judge at that moment."""

from __future__ import annotations

from collections.abc import Callable, Iterator, MutableMapping
from typing import Any

from .evaluation import send_data


class Goals(MutableMapping[str, bool]):
    def __init__(self) -> None:
        self._decided: dict[str, bool] = {}

    def __getitem__(self, goal: str) -> bool:
        return self._decided[goal]

    def __setitem__(self, goal: str, met: bool) -> None:
        if not isinstance(goal, str) or met not in (True, False):
            raise AssertionError(f"a goal is a name that is True or False, not {goal!r}: {met!r}")
        if goal not in self._decided:
            self._decided[goal] = bool(met)
            send_data({"type": "goal_result", "goal": goal, "result": bool(met)})
        elif self._decided[goal] != met:
            # The evaluator fails here, and must not leave behind a yes that it meant to take back.
            send_data({"type": "goal_result", "goal": goal, "result": False})
            raise AssertionError(f"the goal {goal} is {self._decided[goal]} already")

    def __delitem__(self, goal: str) -> None:
        raise NotImplementedError("a goal that was reported cannot be taken back")

    def __iter__(self) -> Iterator[str]:
        return iter(self._decided)

    def __len__(self) -> int:
        return len(self._decided)

    def __repr__(self) -> str:
        return f"Goals({self._decided})"

    def check(self, goal: str, test: Callable[..., bool], /, *args: Any, **kwargs: Any) -> Any:
        """Fail the goal unless `test` passes. One that has failed gives None, untested."""
        if self.get(goal):
            raise RuntimeError(f"the goal {goal} is met already")
        if goal in self:
            return None
        passed = test(*args, **kwargs)
        if passed not in (True, False):
            raise AssertionError(f"the test of {goal} gave {passed!r}, not True or False")
        if not passed:
            self[goal] = False
        return passed
