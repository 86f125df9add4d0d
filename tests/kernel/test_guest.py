"""Booting Debian's kernel for the tests that depend on one."""

import shlex

from tests.kernel import guest

JUDGE = "tests/frontends/turingarena/test_judge.py"
INSIDE = [
    "tests/process/test_sandbox.py",
    f"{JUDGE}::test_the_examples_give_right_and_wrong_solutions_their_goals[gcd-goals2-None]",
    "tests/frontends/dms/test_server.py::test_the_recorded_exchange_byte_for_byte",
    # This kernel lists each process's children, and so the keeper finds them another way.
    "tests/process/test_limits.py",
    "tests/trouble/test_measures.py",
    "tests/kernel/inside/test_accounting.py",
    "tests/kernel/inside/test_beside_runexec.py",
    "tests/kernel/inside/test_beside_benchexec.py",
]
# Loading every plugin, and rewriting assertions, would take the guest a minute.
PYTEST = "PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 pytest -p pytest_trio.plugin -p pytest_timeout"
PYTEST += " -p no:cacheprovider --assert=plain -v --showlocals --tb=short"
PYTEST += " -k 'not holds_the_listener and not cannot_be_entered and not neighbours'"  # Too slow.


def test_the_sandbox_the_measures_and_cgroups():
    assert guest.run(f"JOBSUP_LANDLOCK_ABI=2 {PYTEST} {shlex.join(INSIDE)}")


def test_two_packages_with_hyperthreads_and_cgroup_v1():
    script = "python -m tests.kernel.two_packages"
    assert guest.run(script, processors=guest.TWO_PACKAGES, steady=False)
