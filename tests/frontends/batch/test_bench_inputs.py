"""The tools, instances and expected answers of `jobsup bench`."""

import bz2
import gzip
import lzma
import os
import tracemalloc
from pathlib import Path

import pytest
import zstandard

from jobsup.errors import InputError
from jobsup.frontends.batch.bench.expected import read_expected
from jobsup.frontends.batch.bench.instances import Unreadable, find_instances, read_text
from jobsup.frontends.batch.bench.tools import read_tools
from jobsup.frontends.batch.config import BatchConfig

PACKERS = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress, "zst": zstandard.compress}
INSTANCES = ["set/a.cnf", "set/é b.cnf.xz", "set/x/c.cnf", "set/y/c.cnf"]
CONFIG = BatchConfig(words=["bench"])


def touch(*names):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def test_folders_are_searched_in_order_and_each_file_counts_once():
    touch("s/b.SMT2", "s/a/x.p.gz", "s/c.cnf.zst", "s/notes.txt", "s/._b.smt2", "s/a/ax.ax")
    os.symlink("..", "s/a/loop")
    found = find_instances(["./s/", os.path.abspath("s/b.SMT2")], any_file=False)
    assert found == ["s/a/x.p.gz", "s/b.SMT2", "s/c.cnf.zst"]
    assert find_instances(["s/notes.txt"], any_file=True) == ["s/notes.txt"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("gone", "No such file"),
        ("s", "no file in s"),
        ("s/a.txt", "--answer"),
        (os.devnull, "again"),
    ],
)
def test_an_input_with_nothing_to_solve_is_refused(given, message):
    touch("s/a.txt")
    with pytest.raises(InputError, match=message):
        find_instances([given], any_file=False)


@pytest.mark.parametrize("packing", PACKERS)
def test_a_packed_file_is_read_whole_or_not_at_all(packing):
    text = b"".join(b"%d 0\n" % number for number in range(30_000))
    packed, path = PACKERS[packing](text), Path(f"a.cnf.{packing}")
    path.write_bytes(packed * 2)
    assert b"".join(read_text(str(path))) == text * 2
    for damaged in (packed[:-20], packed + packed[:50], b"", text):
        path.write_bytes(damaged)
        with pytest.raises(Unreadable, match=path.name):
            list(read_text(str(path)))


def test_zstandard_is_unpacked_in_pieces():
    Path("a.cnf.zst").write_bytes(zstandard.compress(bytes(64 << 20)))
    tracemalloc.start()
    size = sum(map(len, read_text("a.cnf.zst")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (size, peak < 8 << 20) == (64 << 20, True)


def expected(data, path="answers.csv"):
    touch(path)
    Path(path).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_expected(Path(path), None, INSTANCES, any_answer=False)


@pytest.mark.parametrize(
    "data",
    [
        "instance,expected\nset/a.cnf,sat\nset/é b.cnf.xz,unsat\nset/x/c.cnf,unknown\n",
        "a.cnf,SATISFIABLE\ne\u0301 b.cnf,UNSAT\nx/c.cnf,\ngone.cnf,sat\n",
        "My set\r\n\r\nStatus;Year;File\r\nsat;1;.\\set\\a.cnf\r\nunsat;2;é b.cnf\r\n".encode(
            "utf-16"
        ),
    ],
)
def test_a_table_of_expected_answers_as_people_write_it(data):
    assert expected(data) == {"set/a.cnf": "sat", "set/é b.cnf.xz": "unsat"}


def test_paths_may_start_from_the_table():
    assert expected("c.cnf,sat\n", "set/y/answers.csv") == {"set/y/c.cnf": "sat"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("a.cnf,unsta\n", r':1: the answer is "unsta"'),
        ("a.cnf,sat\nset/a.cnf,unsat\n", ":2: .* but sat above"),
        ("c.cnf,sat\n", "may be set/x/c.cnf or set/y/c.cnf"),
        ("file,expected\nother/a.cnf,sat\n", "no row names an instance"),
        ("a.cnf,1,sat\n", "no header"),
        ("", "no header"),
    ],
)
def test_a_table_that_would_check_nothing_or_the_wrong_thing_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        expected(data)


@pytest.mark.parametrize(
    ("option", "name", "argv"),
    [
        ("a=cat -n", "a", ["cat", "-n", "f;g"]),
        ("cat --x=1 'a|b' {}", "cat", ["cat", "--x=1", "a|b", "f;g"]),
        ("new one=cat {/}", "new one", ["cat", "f;g"]),
        ("a=cat <{} | sort", "a", ["/bin/sh", "-c"]),
        ("a=SEED=1 cat", "a", ["/bin/sh", "-c"]),
    ],
)
def test_a_command_gets_a_shell_only_if_it_needs_one(option, name, argv):
    [tool] = read_tools([option], CONFIG)
    assert (tool.name, tool.template.expand(["f;g"])[: len(argv)]) == (name, argv)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["a=no-such-solver {}"], "not found"),
        (["a=cat 'x"], "quotes"),
        (["a="], "no command"),
        (["=cat"], "NAME=COMMAND"),
        (["cat -n", "cat -b"], "two tools"),
    ],
)
def test_a_tool_that_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_tools(options, CONFIG)
