"""Run directories and queues as format 3 wrote them open whole."""

import json
import shutil

from tests.frontends.queue.servers import parts
from tests.support import JOBSUP, ROOT, background, jobsup, wait_until


def test_a_batchs_gpus_and_limits_hold():
    printed = jobsup("results", ROOT / "tests/fixtures/run-v3", "--format=json").stdout
    results = {each["id"]: each for each in map(json.loads, printed.splitlines())}
    assert [(each["gpus"], each["limits"]["output"]) for each in results.values()] == [
        ("0,1", 1024),
        ("0,1", 4096),
    ]


def test_a_queued_jobs_needs_input_and_retries_hold(tmp_path):
    state = shutil.copytree(ROOT / "tests/fixtures/queue-journal-v3", tmp_path / "state")
    state.chmod(0o700)
    with background([*JOBSUP, "serve", "queue", "--state", state, "--gpus=5"]):
        wait_until(lambda: jobsup("list").returncode == 0)
        [record] = [part["record"] for part in parts("watch", ids=[])]
    assert (record["verdict"], record["gpus"], record["attempts"]) == ("ok", "5", 2)
    assert record["limits"]["output"] == 16
