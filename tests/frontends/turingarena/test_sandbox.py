"""Submissions and their compilers are in the sandbox. Its rules have tests of their own."""

import errno
import socket

import pytest

from jobsup.frontends.turingarena.libraries import turingarena
from jobsup.frontends.turingarena.sandbox import MAX_PROCESSES
from tests.frontends.turingarena.arena import UNHURRIED, Problem
from tests.support import background

ATTEMPT = """
import os, socket
def add(a, b):
    try:
        {}
    except OSError as error:
        return error.errno
    return 0
"""
INCLUDING = 'int add(int a, int b) {{ return\n#include "{}"\n; }}'
EMBEDDING = 'asm(".incbin \\"{}\\""); int add(int a, int b) {{ return 42; }}'


def answer(problem, source, name="s.py"):
    with problem.run(source, name=name) as process:
        return process.functions.add(0, 0)


@pytest.mark.parametrize(
    ("statement", "outcome"),
    [
        ("open('{folder}/interface.txt')", errno.EACCES),
        ("os.listdir('{folder}')", errno.EACCES),
        ("open('{folder}/new', 'w')", errno.EACCES),
        ("open(__file__, 'a')", errno.EACCES),
        ("os.listdir(os.path.dirname(__file__) + '/..')", errno.EACCES),
        ("os.open('../driver_upward.pipe', os.O_RDWR)", errno.EACCES),
        ("open('notes', 'w').write(open(__file__).read())", 0),
    ],
)
def test_a_submission_reaches_only_its_own_files(problem, statement, outcome):
    assert answer(problem, ATTEMPT.format(statement.format(folder=problem.folder))) == outcome


def test_a_submission_cannot_connect(problem):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        statement = f"socket.socket().connect({listener.getsockname()})"
        assert answer(problem, ATTEMPT.format(statement)) == errno.EACCES


def test_a_submission_cannot_signal_or_inspect_another_process(problem, marker):
    with background(["sleep", marker]) as other:
        assert answer(problem, ATTEMPT.format(f"os.kill({other.pid}, 15)")) == errno.EPERM
        assert answer(problem, ATTEMPT.format(f"open('/proc/{other.pid}/environ')")) == errno.EACCES
        assert other.poll() is None


def test_a_submission_holds_a_bounded_number_of_processes(problem):
    source = """
    #include <unistd.h>
    int add(int a, int b) {
        for (int child; a < 150 && (child = fork()) >= 0; a++) if (!child) sleep(60), _exit(0);
        return a;
    }"""
    assert 1 <= answer(problem, source, "s.c") < MAX_PROCESSES


def test_a_submission_gets_only_its_own_environment(problem):
    source = "import os\ndef add(a, b): raise Exception(sorted(set(os.environ) - {'LC_CTYPE'}))"
    with pytest.raises(turingarena.AlgorithmError, match=r"\['HOME', 'PATH', 'TMPDIR'\]"):
        answer(problem, source)


def test_a_compiler_reads_the_problems_files_only_without_the_sandbox(own_server, tmp_path):
    problem = Problem(tmp_path)
    secret = problem.write("answer.txt", "42")
    sources = [(INCLUDING.format(secret), "s.c"), (EMBEDDING.format(secret), "s.cpp")]
    own_server("--no-sandbox", *UNHURRIED)
    assert [answer(problem, *source) for source in sources] == [42, 42]
    # This server shares the cache, and must not use what the other has built.
    own_server(*UNHURRIED)
    for source in sources:
        with pytest.raises(turingarena.AlgorithmError, match=r"compile error: .*answer\.txt"):
            answer(problem, *source)
