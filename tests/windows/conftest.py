"""These tests need Windows, or `make test-windows`. The check against the C headers does not."""

import sys
from pathlib import Path

import pytest

_ON_THE_HOST = {"test_headers.py"}
collect_ignore = [
    path.name
    for path in Path(__file__).parent.glob("test_*.py")
    if (path.name in _ON_THE_HOST) == (sys.platform == "win32")
]


@pytest.fixture(autouse=True)
def private_application_data(tmp_path, monkeypatch):
    """No test sees the user's control sockets, or another test's."""
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))


@pytest.fixture
def folder(tmp_path):
    """A directory whose name has spaces, accents and letters of no single code page."""
    path = tmp_path / "été à Łódź 東京"
    path.mkdir()
    return path


@pytest.fixture
def family(folder):
    from tests.windows.programs import Family

    family = Family(folder)
    yield family
    family.close()
