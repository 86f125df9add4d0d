"""How two tools' times compare: a paired t-interval on the logarithms of their ratios. No I/O.

A sample is an instance that both solved, with each tool's median time. With too few of those, as
for plain commands, a sample is one round of `--repeat`, in which the two ran side by side.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

METHOD = "paired t-interval on log times"
FEWEST_SAMPLES = 5
_SHORTEST_SECONDS = 1e-6  # A time of 0 has no logarithm.

Times = Mapping[int, float]
"""One tool's seconds on one instance, by repeat. An unsolved repeat is endless."""


class Pair(NamedTuple):
    a: str
    b: str
    ratio: float | None
    """The geometric mean of a's time over b's. None if no instance was solved by both."""
    low: float | None
    """None, like `high`, with too few samples."""
    high: float | None
    clear: bool
    """Whether the 95% interval leaves out 1."""
    samples: int
    over: str
    """What the samples are: instances, or repeats."""

    def in_words(self) -> str:
        samples = f"{self.samples:,} {self.over.removesuffix('s' * (self.samples == 1))}"
        if self.ratio is None:
            return f"{self.a} and {self.b}: there is nothing that both solved"
        if self.low is None or self.high is None:
            lack = f"{samples}, and it takes {FEWEST_SAMPLES} instances or repeats"
            return f"{self.a} and {self.b}: too few samples to tell ({lack})"
        interval = f"95% interval {self.low:.3f} to {self.high:.3f}, over {samples}"
        if self.clear:
            which = "faster" if self.ratio < 1 else "slower"
            return f"{self.a} is {which} than {self.b}: {self.ratio:.3f}x the time ({interval})"
        return f"{self.a} and {self.b}: no clear difference ({self.ratio:.3f}; {interval})"


def t_quantile(freedom: int) -> float:
    """Student's, at 97.5%, by Fisher's series. From 4 degrees on it is off by under 0.1%."""
    z = statistics.NormalDist().inv_cdf(0.975)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return math.fsum(term / freedom**power for power, term in enumerate(terms))


def _log_ratio(one: float, other: float) -> float:
    return math.log(max(one, _SHORTEST_SECONDS) / max(other, _SHORTEST_SECONDS))


def _rounds(solved: Sequence[tuple[Times, Times]]) -> list[float]:
    """For each repeat in which both solved all of these, the mean over the instances."""
    return [
        statistics.fmean(_log_ratio(ours[repeat], theirs[repeat]) for ours, theirs in solved)
        for repeat in solved[0][0]
        if all(times.get(repeat, math.inf) < math.inf for both in solved for times in both)
    ]


def pair_of(a: str, b: str, solved: Sequence[tuple[Times, Times]]) -> Pair:
    """`solved` has the times of a and of b on each instance that both solved."""
    if not solved:
        return Pair(a, b, None, None, None, False, 0, "instances")
    over = "instances"
    logs = [_log_ratio(*(statistics.median(times.values()) for times in both)) for both in solved]
    if len(logs) < FEWEST_SAMPLES and len(rounds := _rounds(solved)) > len(logs):
        over, logs = "repeats", rounds
    count, mean = len(logs), statistics.fmean(logs)
    if count < FEWEST_SAMPLES:
        return Pair(a, b, math.exp(mean), None, None, False, count, over)
    variance = math.fsum((each - mean) ** 2 for each in logs) / (count - 1)
    margin = t_quantile(count - 1) * math.sqrt(variance / count)
    low, high = math.exp(mean - margin), math.exp(mean + margin)
    return Pair(a, b, math.exp(mean), low, high, low > 1 or high < 1, count, over)
