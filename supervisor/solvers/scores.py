"""From results to scores. No I/O."""

import math
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from ..store.record import Record
from .answers.words import Outcome
from .ratios import Times
from .runs import repeat_of

VIRTUAL_BEST = "virtual best"
_NEAREST_TO_SOLVED = (Outcome.TIMEOUT, Outcome.MEMOUT, Outcome.UNKNOWN, Outcome.ERROR)


class Standing(NamedTuple):
    """How one tool did on one instance, over all its repeats."""

    outcome: str
    seconds: float
    """The median, with an unsolved repeat as endless. So it is finite just if that is solved."""
    least: float
    most: float
    repeats: int
    times: Times
    peak_memory_bytes: int


class Score(NamedTuple):
    tool: str
    solved: int
    wrong: int
    unknown: int
    timeout: int
    memout: int
    error: int
    unique: int
    par2: float | None
    """None if something is unsolved, and there is no limit to charge for it."""
    spread: float | None
    """The median of (slowest - fastest) / median, over the solved instances that were repeated."""
    peak_memory_bytes: int
    """The most that any of its jobs used."""


def standing_of(records: Sequence[Record], measure: str, disputed: Collection[str]) -> Standing:
    outcomes = [
        Outcome.UNKNOWN if r.outcome == Outcome.SOLVED and r.answer in disputed else str(r.outcome)
        for r in records
    ]
    times: list[float] = [getattr(record, f"{measure}_seconds") for record in records]
    charged = [t if o == Outcome.SOLVED else math.inf for t, o in zip(times, outcomes, strict=True)]
    seconds = math.inf if Outcome.WRONG in outcomes else statistics.median(charged)
    if Outcome.WRONG in outcomes:
        outcome: str = Outcome.WRONG
    elif seconds < math.inf:
        outcome = Outcome.SOLVED
    else:
        outcome = max(sorted({*outcomes} - {Outcome.SOLVED}), key=outcomes.count)
    by_repeat = dict(zip(map(repeat_of, records), charged, strict=True))
    peak = max(record.peak_memory_bytes for record in records)
    return Standing(outcome, seconds, min(times), max(times), len(records), by_repeat, peak)


def best_of(standings: Iterable[Standing]) -> Standing:
    ranked = sorted(standings, key=lambda standing: standing.seconds)
    if ranked[0].outcome == Outcome.SOLVED:
        return ranked[0]
    outcomes = {standing.outcome for standing in ranked}
    nearest = next(filter(outcomes.__contains__, _NEAREST_TO_SOLVED), Outcome.UNKNOWN)
    return ranked[0]._replace(outcome=nearest)


def score_of(tool: str, standings: Sequence[Standing], unique: int, limit: float | None) -> Score:
    counts = Counter(standing.outcome for standing in standings)
    solved = [each for each in standings if each.outcome == Outcome.SOLVED]
    unsolved = len(standings) - len(solved)
    par2 = math.fsum(each.seconds for each in solved) + 2 * (limit or 0) * unsolved
    spreads = [(s.most - s.least) / s.seconds for s in solved if s.repeats > 1 and s.seconds]
    return Score(
        tool,
        **{outcome.value: counts[outcome] for outcome in Outcome},
        unique=unique,
        par2=None if unsolved and limit is None else round(par2, 6),
        spread=round(statistics.median(spreads), 4) if spreads else None,
        peak_memory_bytes=max((each.peak_memory_bytes for each in standings), default=0),
    )


def scores_of(
    tools: Sequence[str], instances: Sequence[Mapping[str, Standing]], limit: float | None
) -> list[Score]:
    """The best first, but any with a wrong answer after all without. The virtual best is last."""
    solvers = ([tool for tool in tools if row[tool].outcome == Outcome.SOLVED] for row in instances)
    unique = Counter(each[0] for each in solvers if len(each) == 1)
    scores = [score_of(t, [row[t] for row in instances], unique[t], limit) for t in tools]
    scores.sort(key=lambda score: (score.wrong > 0, -score.solved, score.par2 or 0, score.tool))
    return [*scores, score_of(VIRTUAL_BEST, [best_of(r.values()) for r in instances], 0, limit)]
