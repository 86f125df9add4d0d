"""Which results are tried again, and under what limits. No I/O."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import NamedTuple

from ..base.settings import DURATION_LIMIT, SIZE_LIMIT, setting_of
from ..job import Limits, Verdict

_REACHABLE = [
    each.name
    for each in fields(Limits)
    if setting_of(each).quantity in (DURATION_LIMIT, SIZE_LIMIT)
]
# Repeated growth must not overflow a float.
_MOST = 2.0**60


class Retrying(NamedTuple):
    on: tuple[str, ...] = ()
    """Verdicts, or for bench outcomes too. With none, all that is not ok."""
    grow: float | None = None

    def covers(self, verdict: Verdict, outcome: str | None = None) -> bool:
        return verdict in self.on or outcome in self.on if self.on else verdict is not Verdict.OK

    def grown(
        self, limits: Limits, verdict: Verdict, had: Mapping[str, float | None], memory: float
    ) -> Limits:
        """For the attempt after one that `had` these limits. `memory` is what the machine has."""
        name = verdict.removesuffix("-limit")
        if not (self.grow and name in _REACHABLE and (now := getattr(limits, name))):
            return limits
        wanted = min((had.get(name) or now) * self.grow, memory if name == "memory" else _MOST)
        changes = {name: max(now, wanted if name in ("cpu", "wall") else int(wanted))}
        return replace(limits, **changes)


PLAIN_RETRYING = Retrying()


@lru_cache(64)
def limits_to_record(limits: Limits) -> Mapping[str, float | None]:
    return {name: getattr(limits, name) for name in _REACHABLE}
