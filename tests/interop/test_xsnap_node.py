"""The real Node client, with `jobsup serve xsnap` in place of its worker."""

import json
import subprocess

import pytest

from tests.interop import xsnap
from tests.support import JOBSUP, PATIENCE, background, require, wait_until

pytestmark = pytest.mark.timeout(xsnap.SETUP_SECONDS)


@pytest.fixture
def ours():
    require("node", *xsnap.TOOLS)
    return [*JOBSUP, "serve", "xsnap", "--worker", xsnap.engine()]


def play(scenario, *worker):
    output = subprocess.check_output(xsnap.node_client(scenario, *worker), timeout=4 * PATIENCE)
    return json.loads(output.splitlines()[-1])


def test_a_whole_session_goes_as_it_does_with_the_bare_worker(ours):
    seen = play("session", *ours)
    assert (seen["command"], seen["answer"], seen["restored"]) == ("n=1", "WHY", "n=2")
    assert "Error: oops" in seen["thrown"]["message"]
    assert seen["compute"] > 0
    assert min(seen["sizes"]) > 2_000_000
    assert seen["closed"] == [None, None]
    assert seen == play("session", xsnap.engine())


def test_the_meter_ends_the_worker_with_code_17(ours):
    assert play("metered", *ours) == {"code": 17, "message": "v1:vat exited: too much computation"}


def test_the_wall_limit_stops_code_that_lifted_its_meter(ours):
    assert play("runaway", *ours, "--wall", 1)["code"] == 17


def test_sigkill_to_node_leaves_no_worker(ours, marker):
    with background(xsnap.node_client("runaway", *ours, marker), stdout=subprocess.PIPE) as node:
        assert node.stdout.readline() == b"spinning\n"
        assert "xsnap-worker" in [process.name() for process in marker.processes()]
        node.kill()
        wait_until(lambda: not marker.processes())
