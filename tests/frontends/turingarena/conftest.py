import sys
from contextlib import ExitStack

import pytest

if sys.platform == "win32":
    collect_ignore_glob = ["*"]
else:
    from tests.frontends.turingarena.arena import UNHURRIED, Problem, start_server


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    return tmp_path_factory.mktemp("builds")


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory, builds):
    """It has one slot, so every test also shows that one is enough."""
    with start_server(tmp_path_factory.mktemp("arena"), builds, "-j1", *UNHURRIED) as server:
        yield server


@pytest.fixture(autouse=True)
def private_cache(builds, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(builds))


@pytest.fixture
def problem(shared_server, tmp_path, monkeypatch):
    monkeypatch.setenv("TURINGARENA_SANDBOX_DIR", str(shared_server.folder))
    return Problem(tmp_path)


@pytest.fixture
def own_server(tmp_path_factory, builds, monkeypatch):
    """Starts a server with other options, which `Problem` then uses."""
    with ExitStack() as stack:

        def start(*options, **env):
            home = tmp_path_factory.mktemp("arena")
            server = stack.enter_context(start_server(home, builds, *options, **env))
            monkeypatch.setenv("TURINGARENA_SANDBOX_DIR", str(server.folder))
            return server

        yield start
