"""Templates expand as they do in the real GNU parallel."""

import os
import subprocess

import pytest

from tests.support import jobsup, require

VALUES = [
    *["plain", "a b.txt", " edges ", "it's.c", 'say "hi".d/x', "$HOME `id` *;.e", "back\\slash.f"],
    *["dir/sub/name.tar.gz", "dir.d/none", "/abs.x", "/", "//", "dir/", "a//b//", "./a", "../a.b"],
    *[".hidden", "dir/.hidden", "dot.", "..", "", "-n", "{}", "{1}.{#}", "é/ü.ñ", "a\tb.c"],
    *[
        "two\nlines.txt",
        "in\nfolder/x.y",
        "a/b\nc/d.e\nf",
        "ends.x\n",
        "\udcff\udcfe/\udce9.\udc80",
    ],
]
# It shows where each argument ends.
SHOW = ["printf", "%s\\0"]


@pytest.fixture
def same(tmp_path):
    require("parallel")

    def compare(options, words, input=b""):
        env = {**os.environ, "HOME": str(tmp_path), "PARALLEL_SHELL": "/bin/sh", "PARALLEL": ""}
        quoting = [] if "--shell" in options else ["-q"]
        shared = [option for option in options if option != "--shell"]
        theirs = subprocess.run(
            ["parallel", "-k", *quoting, *shared, *words],
            input=input,
            env=env,
            capture_output=True,
            check=True,
        )
        ours = jobsup("run", "-k", *options, "--", *words, input=input)
        assert ours.returncode == 0, ours.stderr
        assert theirs.stdout
        assert ours.stdout.split(b"\0") == theirs.stdout.split(b"\0")

    return compare


def test_every_placeholder_on_awkward_values(same):
    words = [f"<{each}>" for each in ("{}", "{.}", "{/}", "{//}", "{/.}", "{#}", "{%}", "{1/.}")]
    data = b"".join(os.fsencode(value) + b"\0" for value in VALUES)
    same(["-j1", "-0"], [*SHOW, *words], data)


def test_values_are_quoted_for_a_shell(same):
    same(["--shell", "-0"], [r"printf '%s\0' {} x{/.}y {#} | cat", ":::", *VALUES])


def test_groups_multiply_in_the_same_order(same, tmp_path):
    (tmp_path / "values").write_bytes(b"p q.r\n\xff/s\n")
    words = ["{2}", "{1.}", "{3//}", "{-1}", "{}", "x{}y", "{/.}", "{#}"]
    same([], [*SHOW, *words, ":::", "a.b", "c d", ":::", "1", "2/3", "::::", tmp_path / "values"])


def test_values_go_last_when_there_is_no_placeholder(same):
    same([], [*SHOW, "first", ":::", "a b", "'", ":::", "c"])


def test_lines_of_stdin_with_tags(same):
    same(["--tag"], ["printf", "%s\\n", "{}", "{.}"], b"a b.c\n 'x' \n\xfflast")


def test_linked_groups_go_in_step(same, tmp_path):
    (tmp_path / "values").write_bytes(b"p\nq r\n")
    groups = [":::", "x", "y", ":::", "a", "b", ":::+", "1", "2", "::::+", tmp_path / "values"]
    same([], [*SHOW, "{}", "{3}", *groups, ":::", "m", "n"])


def test_columns_are_split_and_trimmed(same):
    same(["--colsep", "[,;]"], [*SHOW, "{2}", "{1.}", "{}"], b"a.b, c d ;e\n,\n")
