import pytest

from tests.simulated import SimulatedBackend


@pytest.fixture
def backend():
    return SimulatedBackend()


@pytest.fixture
async def core(backend):
    async with backend.open_core(2) as core:
        yield core
