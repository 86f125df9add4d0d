"""Placeholders, quoting and the splitting of values. GNU parallel is compared in tests/interop."""

import pytest

from jobsup.errors import InputError
from jobsup.frontends.batch.input.shell import quote_for_cmd
from jobsup.frontends.batch.input.template import Template, reads_values


def test_a_value_that_looks_like_a_placeholder_is_not_expanded():
    template = Template(["{1}", "{2}", "{#}"], 2)
    assert template.expand(["{2}", "{#}"], "7", "1") == ["{2}", "{#}", "7"]


def test_other_braces_are_text():
    assert not reads_values(["awk", "{print $1}", "${1}", "a{2}", "{x}"])
    assert Template(["{x}", "{ }", "{0}", "{}"], 1).expand(["v"]) == ["{x}", "{ }", "{0}", "v"]


@pytest.mark.parametrize("value", ["50%", 'a"b', "a\nb", "!x!"])
def test_cmd_exe_is_refused_what_it_cannot_quote(value):
    with pytest.raises(InputError, match="without --shell"):
        quote_for_cmd(value, False)


def test_cmd_exe_gets_other_values_in_quotes():
    assert quote_for_cmd("a & b\\", False) == '"a & b\\\\"'


def test_a_shells_own_parameters_are_not_placeholders():
    template = Template(["sh", "-c", "echo ${1} ${#} ${2//}", "_"], 1)
    assert template.expand(["hello"]) == ["sh", "-c", "echo ${1} ${#} ${2//}", "_", "hello"]


def test_replace_picks_another_placeholder_and_leaves_braces_alone():
    template = Template(["print({}, {1}, '@.@')", "a@.@b@x@"], 1, replace="@.@")
    assert template.expand(["v"]) == ["print({}, {1}, 'v')", "avb@x@"]
    assert Template(["{}"], 1, replace="@").expand(["v"]) == ["{}", "v"]
    assert not reads_values(["print({})"], "@")
