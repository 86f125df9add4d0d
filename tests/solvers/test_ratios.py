"""The comparison of two tools' times, on seeded data."""

import math
import random

import pytest

from jobsup.solvers.comparison import Comparison
from jobsup.solvers.ratios import pair_of, t_quantile
from jobsup.solvers.runs import Run
from tests.solvers.solver_runs import conditions, result


def measured(chance, slowdown, instances, repeats):
    """Instances differ a thousandfold, the machine drifts, and each time has 7% of noise."""

    def instance():
        size = 10 ** chance.uniform(-2, 1)
        drift = [size * chance.uniform(1, 2) for _ in range(repeats)]
        return tuple(
            {n: factor * base * chance.lognormvariate(0, 0.07) for n, base in enumerate(drift)}
            for factor in (slowdown, 1)
        )

    return pair_of("a", "b", [instance() for _ in range(instances)])


@pytest.mark.parametrize(("instances", "repeats"), [(1, 10), (3, 10), (8, 3), (30, 1)])
def test_noise_is_seldom_a_win_and_a_slowdown_is_found(instances, repeats):
    chance = random.Random(1)
    twins = [measured(chance, 1, instances, repeats) for _ in range(400)]
    assert 8 <= sum(pair.clear for pair in twins) <= 32  # 5% is 20
    slower = [measured(chance, 1.2, instances, repeats) for _ in range(100)]
    assert sum(pair.low > 1 for pair in slower) >= 90
    assert sum(pair.low < 1.2 < pair.high for pair in slower) >= 90


def test_the_quantiles_are_those_of_the_tables():
    table = {4: 2.776, 5: 2.571, 9: 2.262, 30: 2.042, 1000: 1.962}
    assert {n: t_quantile(n) for n in table} == pytest.approx(table, rel=1e-3)


def test_a_worked_example():
    """The logarithms are 0.1 to 0.5: their mean is 0.3, with a standard error of 0.0707."""
    pair = pair_of("a", "b", [({1: math.exp(n / 10)}, {1: 1}) for n in range(1, 6)])
    assert [*map(math.log, pair[2:5])] == pytest.approx([0.3, 0.1037, 0.4963], abs=2e-4)
    assert pair.in_words().startswith("a is slower than b: 1.350x the time")


def test_with_too_few_samples_it_says_so():
    failed_once = {1: 1, 2: 1, 3: math.inf, 4: 1, 5: 1}
    for solved in ([({1: 9}, {1: 0})] * 4, [(dict.fromkeys(range(1, 6), 9), failed_once)]):
        pair = pair_of("a", "b", solved)
        assert (pair.low, pair.clear, pair.samples) == (None, False, 4)
        assert "too few samples" in pair.in_words()


@pytest.mark.parametrize(
    ("factor", "noise", "repeats", "status", "warned"),
    [(1.2, 0.01, 10, 1, 0), (1.08, 0.01, 10, 0, 0), (1.2, 0.4, 10, 0, 0), (9, 0, 2, 3, 1)],
)
def test_max_slowdown_fails_only_clearly_beyond_it(factor, noise, repeats, status, warned):
    def run(seconds):
        records = [result("a", "p", "sat", seconds(n), repeat=n) for n in range(1, repeats + 1)]
        return [Run("run", records, [conditions()], 0)]

    baseline, now = Comparison(run(lambda n: 1)), run(lambda n: factor * (1 + noise * (-1) ** n))
    comparison = Comparison(now, baseline, 0.1)
    assert (comparison.exit_status, len(comparison.warnings)) == (status, warned)
    assert Comparison(now, baseline).exit_status == 0


@pytest.mark.parametrize(("failures", "status"), [(0, 0), (1, 3)])
def test_max_slowdown_does_not_pass_when_failed_repeats_leave_too_few_samples(failures, status):
    def run(answers):
        records = [result("a", "p", said, repeat=n) for n, said in enumerate(answers, 1)]
        return [Run("run", records, [conditions()], 0)]

    now = run(["error"] * failures + ["sat"] * (5 - failures))
    comparison = Comparison(now, Comparison(run(["sat"] * 5)), 0.1)
    assert comparison.exit_status == status
    assert ["it has 4, and takes 5" in each for each in comparison.warnings] == [True] * failures
