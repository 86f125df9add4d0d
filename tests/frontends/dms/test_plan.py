"""Which commands the wrapper distributes, and how it splits them."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.dms.compile_line import check_line
from jobsup.frontends.dms.plan import KeepLocal, Plan
from jobsup.frontends.dms.wire import decode_line, encode_line

LOCAL_FLAGS = """
    -E -M -MM -march=native -mtune=native --coverage -flto -fprofile-arcs -fprofile-use
    -ftest-coverage -Wa,-al -gsplit-dwarf -fstack-usage -save-temps -fsyntax-only -fplugin=x.so
    -Wp,-C -include-pch -Wunused-macros @more -o- -MF- b.c - -o -undef -trigraphs -fdirectives-only
"""
LOCAL_LINES = [
    "gcc a.c",
    "gcc -c a.s",
    "gcc -c a.h",
    "gcc -c a.i",
    "gcc -x ada -c a.c",
    "tcc -c a.c",
]


@pytest.mark.parametrize("line", LOCAL_LINES + [f"gcc -c a.c {f}" for f in LOCAL_FLAGS.split()])
def test_what_stays_local(line):
    with pytest.raises(KeepLocal):
        Plan(line.split())


def test_preprocessor_and_linker_flags_stay_off_the_remote_line():
    local = [
        "-D",
        "A=b c",
        "-UB",
        "-I",
        "inc",
        "-isystem/x",
        "-include",
        "c.h",
        "-lm",
        "-MMD",
        "-MP",
    ]
    plan = Plan(["/usr/bin/gcc", *local, "-O2", "-c", "../src/a.c", "-o", "out/b.o"])
    remote = "gcc -O2 -fdirectives-only -fno-diagnostics-show-caret -x cpp-output -c a.i -o a.o"
    assert " ".join(plan.remote) == remote
    added = ["-MF", "out/b.d", "-MQ", "out/b.o", "-E", "-fdirectives-only", "-x", "c", "../src/a.c"]
    assert plan.preprocess == ["/usr/bin/gcc", *local, "-O2", *added]
    assert plan.output == "out/b.o"


@pytest.mark.parametrize(
    "line", ["g++ -c a.c", "gcc -c a.C", "gcc -xc++ -c a", "aarch64-linux-gnu-g++-12 -c a.cc"]
)
def test_cxx_is_recognised(line):
    assert "c++-cpp-output" in Plan(line.split()).remote


WORDS = "-c -S -o -x c c++ -O2 -g -Wall -W -D -I -MD -MF --param -target a=1 -std= -f no- .c a.c /"
words = st.lists(st.sampled_from(WORDS.split()) | st.text(max_size=2), min_size=1, max_size=2)


@given(st.sampled_from(["gcc", "clang++"]), st.lists(words.map("".join), max_size=3), st.text())
def test_a_server_accepts_whatever_is_distributed(compiler, arguments, name):
    with suppress(KeepLocal):
        plan = Plan([compiler, "-c", *arguments, f"{name}.c"])
        line = check_line(decode_line(encode_line(plan.remote)))
        assert (list(line.sources), list(line.outputs)) == ([plan.sent], [plan.returned])
