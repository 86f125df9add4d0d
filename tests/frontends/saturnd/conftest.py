import pytest


@pytest.fixture
async def daemon(supervisor, tmp_path):
    """Half a minute before noon on a Monday."""
    from tests.frontends.saturnd.daemons import Simulation  # Not on Windows.

    return Simulation(supervisor, tmp_path, "2025-06-02T11:59:30")


@pytest.fixture
def crontab(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    return tmp_path / "crontab"
