"""`jobsup serve all` as a real process, with the real clients of every front-end."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

from jobsup.frontends.turingarena.server import LIBRARIES
from tests.frontends.dms import peers
from tests.frontends.turingarena.arena import EXAMPLES, require_toolchain
from tests.frontends.why3.client import Client
from tests.frontends.xsnap.parents import PRELUDE, connected
from tests.interop import lua, why3, xsnap
from tests.interop.all_in_one import serve_all
from tests.support import PATIENCE, jobsup, missing, require, wait_until

pytestmark = [pytest.mark.slow, pytest.mark.timeout(xsnap.SETUP_SECONDS)]


@pytest.fixture
def server(tmp_path):
    require(*xsnap.TOOLS)
    require_toolchain()
    with serve_all(tmp_path) as server:
        yield server
    assert not [entry for entry in server.log() if entry["level"] == "error"]


def cassini(server, *arguments):
    return jobsup("cassini", "-p", server.folder / "pipes", *arguments).stdout


def replay(server):
    folder = server.folder / "proof"
    folder.mkdir()
    env = why3.prepare(folder) | {"WHY3LIB": str(folder / "lib")}
    jobsup("why3", "libdir", folder / "lib", check=True)
    # Why3 insists on starting a server of its own, so this one only points to ours.
    (folder / "lib/why3server").write_text(f'#!/bin/sh\nln -sf {server.folder}/why3.sock "$2"\n')
    done = subprocess.run(why3.REPLAY, cwd=folder, env=env, capture_output=True, text=True)
    assert "83/83 (replay OK)" in done.stdout + done.stderr


def cron(server):
    id = cassini(server, "-c", "echo", "tick").strip().decode()
    wait_until(
        lambda: (server.folder / "log").read_text().count(f"saturnd-{id}"), 60 + 4 * PATIENCE
    )
    wait_until(lambda: cassini(server, "-o", id) == b"tick\n")


def build(server):
    tree = lua.fresh_copy(server.folder / "lua")
    env = peers.wrapper_environment(server.host, fallback=0)
    make = lua.make(f"{peers.JOBSUP_CC} gcc", 3, "CFLAGS=-DLUA_USE_POSIX")
    subprocess.run(make, cwd=tree, env=env, check=True, capture_output=True)
    assert subprocess.check_output([tree / "lua", "-e", "print(6 * 7)"]) == b"42\n"


def evaluate(server):
    env = os.environ | {
        "PYTHONPATH": str(LIBRARIES),
        "TURINGARENA_SANDBOX_DIR": str(server.folder / "arena"),
        "SUBMISSION_FILE_SOURCE": str(EXAMPLES / "roads/solutions/right.cpp"),
        "EVALUATION_DATA_BEGIN": "BEGIN",
        "EVALUATION_DATA_END": "END",
    }
    output = subprocess.check_output(
        [sys.executable, "evaluator.py"], cwd=EXAMPLES / "roads", env=env
    )
    assert b'"distances": true' in output
    assert b'"closures": true' in output


def javascript(server):
    with connected(server.folder / "xsnap.sock") as worker:
        worker.socket.settimeout(10 * PATIENCE)
        worker.result("e" + PRELUDE)
        assert [worker.result(f"ebytes({n} * 7)") for n in range(5)] == [
            b"%d" % (7 * n) for n in range(5)
        ]


def working_keepers(server):
    """Keepers with a prover or a compiler, counted without the supervisor's help."""
    found = {}
    for process in psutil.Process(server.process.pid).children(recursive=True):
        with suppress(psutil.Error):
            if process.name() in ("cvc4", "cc1", "cc1plus"):
                found[process] = os.getsid(process.pid)
    # Those that are alive now were all alive together, whenever each was seen.
    return len({session for process, session in found.items() if process.is_running()})


def test_five_front_ends_share_two_slots(server):
    require("why3", "cvc4")
    if lua.SOURCE is None or not why3.EXAMPLES.exists():
        missing(f"{lua.PACKAGE} or why3-examples is not installed")
    seen = set()
    with ThreadPoolExecutor(5) as pool:
        work = [pool.submit(each, server) for each in (cron, replay, build, evaluate, javascript)]
        while not all(each.done() for each in work[1:]):
            with suppress(ProcessLookupError):
                status = server.ask("status")
                # A cron task has a slot of its own.
                tasks = sum(job["frontend"] == "saturnd" for job in status["jobs"])
                seen.add((status["running"] - tasks, working_keepers(server)))
            with suppress(TimeoutError):
                next((each for each in work[1:] if not each.done()), work[1]).exception(0.1)
    for each in work:
        each.result()
    assert [max(counts) for counts in zip(*seen, strict=True)] == [2, 2]
    ran = [entry["job"].split("-")[0] for entry in server.log() if entry["source"] == "core"]
    assert set(ran) == {"why3", "saturnd", "dms", "turingarena", "xsnap"}
    assert ran.count("why3") >= 83


def test_a_backlog_of_10000_why3_jobs_does_not_hold_up_another_front_end(server, marker):
    control = ["--control", server.folder / "control"]
    with Client(server.folder / "why3.sock") as why3_client:
        why3_client.send("parallel;9", *[f"run;{id};0;0;sleep;{marker}" for id in range(10_002)])
        wait_until(lambda: server.ask("status")["queued"] == 10_000)
        id = jobsup("submit", *control, "true").stdout.strip().decode()
        wait_until(lambda: server.ask("status")["queued"] == 10_001)
        why3_client.send("interrupt;0")
        assert jobsup("wait", *control, id).returncode == 0
        assert server.ask("status")["parallel"] == 2


def test_terminate_ends_only_saturnd(server):
    cassini(server, "-q")
    wait_until(lambda: "saturnd has ended" in [entry["message"] for entry in server.log()])
    with Client(server.folder / "why3.sock") as client:
        assert client.run("run;1;0;0;true").code == 0


def test_xsnap_without_a_socket_is_refused_with_the_key_named(tmp_path):
    (tmp_path / "jobsup.toml").write_text('[xsnap]\nworker = "/bin/true"\n')
    served = jobsup("serve", "all", "--config", "jobsup.toml", cwd=tmp_path)
    assert served.returncode == 2
    assert served.stderr == b'jobsup: jobsup.toml: [xsnap] needs the key "socket"\n'
