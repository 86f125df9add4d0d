"""Each error reaches an evaluator as an exception, and the next submission still runs."""

import os

import pytest

from jobsup.frontends.turingarena.libraries import turingarena
from tests.frontends.turingarena.arena import ADD, ADD_IN_C, UNHURRIED, Problem

SPIN = "int add(int a, int b) { for (volatile int i = 0;; i = 0); }"
SLEEP = "#include <unistd.h>\nint add(int a, int b) { for (;;) pause(); }"
JAVA = "class Solution extends Skeleton { int add(int a, int b) { %s } }"
FILL = """
#include <stdlib.h>
int add(int megabytes, int keep) {
    volatile char *memory = malloc((size_t)megabytes << 20);
    for (long at = 0; at < (long)megabytes << 20; at += 4096) memory[at] = 1;
    if (!keep) free((void *)memory);
    return 0;
}
"""


def error_of(problem, running, *arguments):
    with pytest.raises(turingarena.AlgorithmRuntimeError) as caught, running as process:
        process.functions.add(*(arguments or (2, 3)))
    assert problem.still_works()
    return caught.value


@pytest.mark.parametrize(
    ("name", "source", "start", "cause"),
    [
        ("s.cpp", "int add(int a, int b) { return c; }", "compile error", "solution.cpp:1:32"),
        ("s.c", "int sum;", "compile error", "undefined reference to `add'"),
        ("s.py", "\ndef add(:", "compile error", "solution.py:2: SyntaxError"),
        ("s.java", JAVA % "", "compile error", "missing return statement"),
        ("s.c", "int add(int a, int b) { return *(volatile int *)0; }", "crash", "SIGSEGV"),
        ("s.c", "void exit(int); int add(int a, int b) { exit(0); }", "crash", "with status 0"),
        ("s.cpp", "int add(int a, int b) { throw 1; }", "crash", "after throwing"),
        ("s.py", "def add(a, b):\n return a // 0", "crash", "by zero (line 2)"),
        ("s.py", "def add(a, b): pass", "crash", "must be an integer, not None"),
        ("s.py", "import absent", "crash", "No module named 'absent'"),
        ("s.java", JAVA % "return a / (b - 3);", "crash", "ArithmeticException"),
        ("s.py", "import os\ndef add(a, b): os.write(4, b'x\\n')", "crash", "driver's descriptor"),
        ("s.py", "import os\ndef add(a, b): os.write(4, b'1' * 999999)", "crash", "over 64K"),
        ("s.py", "def add(a, b):\n while 1: print('x' * 9999)", "output limit exceeded", "64M"),
        ("s.java", JAVA % "return new int[1 << 28][a] == null ? 0 : 1;", "memory limit", "memory"),
        ("s.go", "", "unsupported language", "s.go"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_submission(problem, name, source, start, cause):
    message = error_of(problem, problem.run(source, name=name)).message
    assert message.startswith(start) and cause in message


def test_a_bad_interface(problem):
    error = error_of(problem, problem.run(ADD_IN_C, "main {\n  read;;\n}"))
    assert isinstance(error, turingarena.InterfaceError)
    assert error.message.startswith(f"bad interface: {problem.folder}/interface.txt:2:8: ")


def test_a_request_that_the_interface_does_not_allow(problem):
    error = error_of(problem, problem.run(ADD_IN_C), 1, 2, 3)
    assert isinstance(error, turingarena.InterfaceError)
    assert error.message == "request not allowed: add takes 2 argument(s), but got 3"


@pytest.mark.parametrize("make", [str, os.mkdir, os.mkfifo], ids=["absent", "directory", "fifo"])
def test_a_missing_source(problem, make):
    make(source := problem.folder / "absent.c")
    error = error_of(problem, turingarena.run_algorithm(source, problem.write("i.txt", ADD)))
    assert error.message.startswith("missing source: ") and str(source) in error.message


def test_the_cpu_and_memory_limits(own_server, tmp_path):
    own_server("--cpu", "0.7", "--memory", "24M", *UNHURRIED)
    problem = Problem(tmp_path)
    error = error_of(problem, problem.run(SPIN))
    assert isinstance(error, turingarena.TimeLimitExceeded)
    assert error.message.startswith("CPU limit exceeded") and error.info.time_usage >= 0.7
    # The second is over before the watchdog would look.
    for megabytes, keep in ((200, 1), (32, 0)):
        error = error_of(problem, problem.run(FILL), megabytes, keep)
        assert isinstance(error, turingarena.MemoryLimitExceeded)
        assert error.message == "memory limit exceeded: the submission used more than 24M"
        assert error.info.memory_usage > 24 << 20


def test_the_wall_limit_leaves_out_the_evaluators_time(own_server, tmp_path):
    own_server("--wall", "2")
    problem = Problem(tmp_path)
    with problem.run(ADD_IN_C, name="patient.c") as patient:
        error = error_of(problem, problem.run(SLEEP))
        assert patient.functions.add(1, 1) == 2
    assert isinstance(error, turingarena.TimeLimitExceeded)
    assert error.message == "wall limit exceeded: the submission's answers took more than 2s"


def test_by_default_an_answer_may_take_three_seconds_more_than_the_cpu_limit(own_server, tmp_path):
    own_server("--cpu", "0.2")
    problem = Problem(tmp_path)
    message = error_of(problem, problem.run(SLEEP)).message
    assert message == "wall limit exceeded: the submission gave no answer in 3.2s"


def test_a_missing_compiler_is_named(own_server, tmp_path):
    own_server(*UNHURRIED, PATH=str(tmp_path))
    for name, compiler in (("s.c", "gcc"), ("s.cpp", "g\\+\\+"), ("s.java", "javac")):
        with (
            pytest.raises(turingarena.AlgorithmError, match=f"{compiler} is not installed"),
            Problem(tmp_path).run("", name=name) as process,
        ):
            process.functions.add(1, 2)


def test_wait_reports_real_figures(problem):
    source = """
import time
def add(seconds, megabytes):
    len(b"x" * (megabytes << 20))
    until = time.process_time() + seconds / 10
    while time.process_time() < until: pass
    return 0
"""
    interface = ADD.replace("main {", "main { for i to 2 {") + "}"
    with problem.run(source, interface, "s.py") as process:
        with process.section() as idle:
            process.functions.add(0, 0)
        with pytest.raises(turingarena.TimeLimitExceeded), process.section(time_limit=0.1) as busy:
            process.functions.add(3, 60)
    assert 0 < idle.time_usage < 0.1 and 0.29 < busy.time_usage <= process.time_usage
    assert idle.memory_usage < 40 << 20 and 60 << 20 < busy.memory_usage < 100 << 20
