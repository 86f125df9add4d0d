"""Lists of values as people save them."""

import os
import pty
import subprocess
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.errors import InputError
from jobsup.frontends.batch.config import BatchConfig
from jobsup.frontends.batch.input.jobfiles.loading import parse_job_file
from jobsup.frontends.batch.input.value_lists import (
    MAX_HELD_BYTES,
    MAX_VALUE_BYTES,
    ValueSplitter,
    hold_values,
)
from tests.support import JOBSUP, background, jobsup

CLEAN = ["one", "café au lait", "3 4"]


def split(data, step=1 << 14, null=False, **options):
    splitter = ValueSplitter("list", BatchConfig(words=["echo"], null=null, **options))
    pieces = [data[start : start + step] for start in range(0, len(data), step)]
    return [value for piece in [*pieces, b""] for value in splitter.feed(piece)]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_any_encoding_and_line_end_gives_the_clean_values(encoding, end, caplog):
    for text in (end.join(CLEAN), end.join([*CLEAN, ""]), end.join([*CLEAN, "\x1a"])):
        for step in (1, 3, 1000):
            assert split(f"\ufeff{text}".encode(encoding), step) == CLEAN
        if encoding != "utf-32-le":
            assert split(text.encode(encoding)) == CLEAN
    assert not caplog.messages


def test_blank_lines_are_skipped_with_one_notice_unless_kept(caplog):
    data = "a\n\n \t\n\ufeffb\n\n".encode()
    assert split(data, keep_empty=True) == ["a", "", " \t", "b", ""]
    assert not caplog.messages
    assert split(data) == ["a", "b"]
    assert caplog.messages == ["list:2: skipping blank lines; --keep-empty makes jobs of them"]


def test_another_code_page_is_passed_on_with_a_notice_or_read_when_named(caplog):
    assert split(b"caf\xe9\n", encoding="cp1252") == ["café"]
    assert split(b"a\ncaf\xe9\n") == ["a", os.fsdecode(b"caf\xe9")]
    assert "list:2: this is not UTF-8" in caplog.text and "--encoding" in caplog.text


@pytest.mark.parametrize("value", ["a ", "\ta", "a\xa0b"])
def test_spaces_that_are_easy_to_miss_are_kept_with_a_notice(value, caplog):
    assert split(f"{value}\n".encode()) == [value]
    assert "space, which is kept" in caplog.text


def test_an_empty_cell_that_becomes_a_value_gets_a_notice(caplog):
    config = BatchConfig(file="jobs.csv", words=["echo", "build/{name}"])
    assert parse_job_file("jobs.csv", b"id,name\n1,a\n2,\n", config).total == 2
    assert "jobs.csv:3: the command gets an empty cell" in caplog.text


def test_mixed_line_ends_get_a_notice(caplog):
    assert split(b"a\rb\nc\n") == ["a", "b", "c"]
    assert "bare CR" in caplog.text


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"a\0b\0c\0d\0", {}, "add -0"),
        (b"\xff\xfea\0\n\0b", {}, "not all is utf-16"),
        (b"a\n", {"encoding": "hex"}, "cannot read list as hex"),
        (b"x" * (MAX_VALUE_BYTES + 1), {}, "list:1: the value is over 1M"),
    ],
    ids=["NULs", "cut", "codec", "endless"],
)
def test_an_unclear_list_is_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        split(data, **options)


@given(
    st.lists(st.binary(max_size=8).map(lambda value: value.replace(b"\0", b""))), st.integers(1, 9)
)
def test_with_nuls_values_are_exact_under_any_split_of_the_bytes(values, step):
    values = [b"\xff\xfe\r\n", b"", *values]
    data = b"".join(value + b"\0" for value in values)
    assert split(data, step, null=True) == list(map(os.fsdecode, values))


def test_a_later_group_is_held_in_little_memory_and_a_huge_one_is_refused_unparsed(caplog):
    config = BatchConfig(words=["true"])
    Path("short").write_bytes(b"ab\n" * 100_000)
    tracemalloc.start()
    held = hold_values("short", config, "")
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert (len(held), set(held)) == (100_000, {"ab"})
    assert size < 600_000
    Path("blank").write_bytes(b"\n" * (MAX_HELD_BYTES + 1))
    with pytest.raises(InputError, match="blank is over 64M"):
        hold_values("blank", config, "")
    assert not caplog.messages


def test_a_blank_last_line_does_not_remove_the_whole_folder():
    for name in ("old", "kept"):
        Path("build", name).mkdir(parents=True)
    Path("list").write_text("old\n\n")
    done = jobsup("run", "rm", "-r", "build/{}", "::::", "list")
    assert (done.returncode, os.listdir("build")) == (0, ["kept"])
    assert done.stderr.count(b"--keep-empty") == 1


def test_braces_that_were_meant_as_text_get_a_notice_and_a_way_out():
    assert b"each line of stdin" in jobsup("run", "echo", "print({})").stderr
    assert jobsup("run", "--replace", "@@", "echo", "print({})").stdout == b"print({})\n"
    ours, theirs = pty.openpty()
    with background([*JOBSUP, "run", "echo", "{}"], stdin=theirs, stderr=subprocess.PIPE) as run:
        assert b"--replace" in run.stderr.readline()
        os.write(ours, b"\x04")
        assert run.wait() == 0
    os.close(ours)
    os.close(theirs)
