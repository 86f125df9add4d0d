"""Placeholders, quoting and the splitting of values. GNU parallel is compared in tests/interop."""

import os
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.errors import InputError
from jobsup.frontends.batch.input.shell import Place, quote_for_cmd
from jobsup.frontends.batch.input.template import Template, reads_values
from jobsup.frontends.batch.input.values import MAX_VALUE_BYTES, ValueSplitter

AWKWARD = ["a b", "it's", '"', "$(touch x)", "`touch x`", "\\", "*", "a\n;touch x\n.", "\udcff", ""]


@pytest.mark.parametrize(
    ("script", "around"),
    [
        ("printf '<%s>' {}", "<{}>"),
        ('printf %s "<{}>"', "<{}>"),
        ("printf %s '<{}>'", "<{}>"),
        ('printf %s "$(printf "<%s>" {})"', "<{}>"),
        ("printf %s \"`printf '<%s>' {}`\"", "<{}>"),
        ('printf %s \\""<\'{}\'>"', "\"<'{}'>"),
        ("printf '<%s>' {} # {}", "<{}>"),
    ],
)
def test_a_value_stays_text_wherever_a_shell_command_puts_it(script, around):
    template = Template([script], 1, shell=True)
    for value in AWKWARD:
        printed = subprocess.run(template.expand([value]), capture_output=True, check=True).stdout
        assert os.fsdecode(printed) == around.format(value)
    assert os.listdir() == []


def test_a_value_in_a_here_document_is_not_run():
    template = Template(["cat <<END\n{}\nEND"], 1, shell=True)
    value = "$(touch x)\nEND\ntouch x"
    assert value.encode() in subprocess.run(template.expand([value]), capture_output=True).stdout
    assert os.listdir() == []


def test_a_value_that_looks_like_a_placeholder_is_not_expanded():
    template = Template(["{1}", "{2}", "{#}"], 2)
    assert template.expand(["{2}", "{#}"], "7", "1") == ["{2}", "{#}", "7"]


def test_other_braces_are_text():
    assert not reads_values(["awk", "{print $1}", "${1}", "a{2}", "{x}"])
    assert Template(["{x}", "{ }", "{0}", "{}"], 1).expand(["v"]) == ["{x}", "{ }", "{0}", "v"]


@pytest.mark.parametrize("value", ["50%", 'a"b', "a\nb", "!x!"])
def test_cmd_exe_is_refused_what_it_cannot_quote(value):
    with pytest.raises(InputError, match="without --shell"):
        quote_for_cmd(value, Place.PLAIN)


def test_cmd_exe_gets_other_values_in_quotes():
    assert quote_for_cmd("a & b\\", Place.PLAIN) == '"a & b\\\\"'


@given(
    st.lists(st.binary(max_size=8).map(lambda value: value.replace(b"\0", b""))), st.integers(1, 9)
)
def test_values_are_the_same_under_any_split_of_the_bytes(values, step):
    data = b"".join(value + b"\0" for value in values)
    splitter = ValueSplitter("stdin", null=True)
    pieces = [data[start : start + step] for start in range(0, len(data), step)]
    found = [value for piece in [*pieces, b""] for value in splitter.feed(piece)]
    assert found == list(map(os.fsdecode, values))


def test_a_value_that_never_ends_is_refused():
    with pytest.raises(InputError, match="stdin:1: the value is over 1M"):
        list(ValueSplitter("stdin", null=False).feed(b"x" * (MAX_VALUE_BYTES + 1)))
