"""`--pin` with real processes. The choice of processors is in tests/logic/test_cores.py."""

import os
import sys

import pytest

from tests.support import jobsup

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="pinning needs Linux")

# A job fails if another holds the folder that is named after its processors.
HOLD = (
    'on=$(sed -n "s/^Cpus_allowed_list:.//p" /proc/$$/status); mkdir $on && echo $on && rmdir $on'
)


def test_jobs_that_run_together_have_processors_of_their_own():
    ours = os.sched_getaffinity(0)
    done = jobsup("run", "--pin", "-j", len(ours) + 1, "--", "sh", "-c", HOLD, ":::", *range(60))
    assert done.returncode == 0, done.stderr
    assert {int(line) for line in done.stdout.split()} <= ours
    assert f"only {len(ours)} jobs at once".encode() in done.stderr


def test_pinning_stays_within_our_affinity():
    last = max(os.sched_getaffinity(0))
    confined = {"preexec_fn": lambda: os.sched_setaffinity(0, {last})}
    assert jobsup("run", "--pin", "--", "sh", "-c", HOLD, **confined).stdout == b"%d\n" % last
    refused = jobsup("run", "--pin", "--cores", 2, "--", "true", **confined)
    assert (refused.returncode, b"may use only 1" in refused.stderr) == (2, True)
