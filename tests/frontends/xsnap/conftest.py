"""Fixtures for the xsnap tests."""

import pytest

from tests.frontends.xsnap.parents import listening
from tests.interop import xsnap
from tests.support import require


@pytest.fixture
def engine():
    """The real worker, built if this machine has none yet."""
    require(*xsnap.TOOLS)
    return xsnap.engine()


@pytest.fixture
def server(engine, tmp_path):
    """A running `jobsup serve xsnap --socket`, whose path is its `socket`."""
    with listening(tmp_path / "s", "-l", 10**6, "--memory", "128M") as server:
        yield server
