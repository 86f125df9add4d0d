"""The rule that turns how a job ended into its verdict."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup import Limits, Verdict
from jobsup.process.verdict import decide_result

LIMITS = Limits(cpu=10, wall=20, memory=100)
CLEAN = {"stopped_for": None, "exit_code": 0, "signal": None}
CLEAN |= {"cpu_seconds": 1, "wall_seconds": 1, "peak_memory_bytes": 1}


@pytest.mark.parametrize(
    ("facts", "verdict"),
    [
        ({}, "ok"),
        ({"exit_code": 3}, "failed"),
        ({"exit_code": None}, "failed"),
        ({"exit_code": None, "signal": 11}, "signalled"),
        ({"cpu_seconds": 10}, "cpu-limit"),
        ({"cpu_seconds": 11, "exit_code": None, "signal": 9}, "cpu-limit"),
        ({"wall_seconds": 20}, "wall-limit"),
        ({"wall_seconds": 20, "cpu_seconds": 10}, "cpu-limit"),
        ({"peak_memory_bytes": 100}, "ok"),
        ({"peak_memory_bytes": 101, "cpu_seconds": 10}, "memory-limit"),
        ({"peak_memory_bytes": 101, "memory_floor": 101}, "ok"),
        ({"stopped_for": Verdict.CANCELLED, "cpu_seconds": 99}, "cancelled"),
    ],
)
def test_the_verdict_for(facts, verdict):
    assert decide_result(LIMITS, **CLEAN | facts).verdict == verdict


@given(
    st.sampled_from([None, *(each for each in Verdict if each is not Verdict.OK)]),
    st.sampled_from([(0, None), (1, None), (None, 9), (None, None)]),
    st.tuples(st.floats(0, 12), st.floats(0, 24), st.integers(0, 120)),
)
def test_only_an_untouched_exit_with_0_within_every_limit_is_ok(stopped_for, ending, used):
    names = ("exit_code", "signal", "cpu_seconds", "wall_seconds", "peak_memory_bytes")
    facts = dict(zip(names, ending + used, strict=True))
    within = used[0] < 10 and used[1] < 20 and used[2] <= 100
    expected = stopped_for is None and ending[0] == 0 and within
    assert decide_result(LIMITS, stopped_for=stopped_for, **facts).ok == expected
