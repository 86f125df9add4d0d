"""A compile server in the test's own event loop, and a farm of real processes."""

import tempfile

import pytest

from jobsup.core.supervisor import core_of
from jobsup.frontends.dms.config import ServerConfig
from jobsup.frontends.dms.server import serve
from jobsup.process.sandbox import sandbox_obstacle
from tests.frontends.dms.peers import endpoint, farm
from tests.support import missing, require


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    require("gcc", "g++", "clang", "clang++")
    folder = tmp_path_factory.mktemp("farm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_RUNTIME_DIR", str(tmp_path_factory.mktemp("run")))
        with farm(folder) as (scheduler, *_):
            yield scheduler.address


@pytest.fixture
def scratch_root(tmp_path, monkeypatch):
    (root := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(root))
    return root


@pytest.fixture
def start_server(supervisor, nursery, scratch_root):
    require("gcc")
    if obstacle := sandbox_obstacle():
        missing(obstacle)

    async def start(where=None, within=nursery, **settings):
        config = ServerConfig(endpoint=where or endpoint(), **settings)
        return await within.start(serve, core_of(supervisor), config)

    return start
