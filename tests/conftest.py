"""Fixtures for every test."""

import tempfile
from contextlib import suppress
from pathlib import Path

import hypothesis
import psutil
import pytest
import trio

import jobsup
from jobsup.store.writer import open_store
from tests.support import Marker

collect_ignore = ["kernel", "slurm"]  # for `make test-kernel` and `test-slurm`, which name them

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def private_user_directories(monkeypatch):
    """No test sees the user's real state, or another test's control socket."""
    with tempfile.TemporaryDirectory(prefix="jobsup-") as home:
        for name in ("XDG_RUNTIME_DIR", "XDG_STATE_HOME"):
            Path(home, name[4:7]).mkdir(0o700)
            monkeypatch.setenv(name, str(Path(home, name[4:7])))
        yield


@pytest.fixture
def marker():
    marker = Marker()
    yield marker
    for process in marker.processes():
        with suppress(psutil.Error):
            process.kill()


@pytest.fixture
async def supervisor():
    async with jobsup.open_supervisor(parallel=2) as supervisor:
        yield supervisor


@pytest.fixture
def make_run(tmp_path):
    """Makes a run directory with chosen contents."""

    def make(name, records, outputs=()):
        """`outputs` maps an id to what the job wrote to stdout."""

        async def write():
            async with open_store(tmp_path / name) as store:
                for record in records:
                    output = None
                    if record.id in outputs:
                        output = store.new_output()
                        output.write(1, outputs[record.id])
                    store.add(record, output)

        trio.run(write)
        return tmp_path / name

    return make
