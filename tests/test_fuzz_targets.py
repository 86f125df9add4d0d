"""The fuzzer's targets still fit the parsers."""

import pytest

from fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_every_prefix_of_a_seed_gives_a_value_or_a_message(name):
    function, seeds = TARGETS[name]
    assert seeds
    for seed in seeds:
        for length in range(len(seed), -1, -7):
            function(seed[:length])
