"""A short run of `make soak`."""

import pytest

from soak.run import ACTORS, soak
from tests.frontends.turingarena.arena import require_toolchain
from tests.interop import xsnap
from tests.support import require

pytestmark = pytest.mark.slow


@pytest.mark.timeout(xsnap.SETUP_SECONDS)
def test_a_short_soak_finds_nothing(tmp_path, monkeypatch):
    require(*xsnap.TOOLS, "z3")
    require_toolchain()
    # The soak sets it, and this restores it.
    monkeypatch.setenv("TURINGARENA_SANDBOX_DIR", "")
    counts, problems = soak(tmp_path, seconds=12, jobs=2000, seed=1)
    assert not problems, "\n".join(problems)
    assert all(counts[f"rounds of {actor.__name__}"] for actor, _ in ACTORS)
