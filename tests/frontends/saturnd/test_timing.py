import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.errors import InputError
from jobsup.frontends.saturnd.timing import DAYS, HOURS, MINUTES


def test_the_protocols_examples():
    assert MINUTES.parse("4-10,45") == 0x00002000000007F0
    assert DAYS.parse("2-4,6") == 0x5C


@pytest.mark.parametrize(
    ("field", "text", "printed"),
    [
        (MINUTES, "*/15", "0,15,30,45"),
        (MINUTES, "10-30/10,5", "5,10,20,30"),
        (MINUTES, "2,1", "1-2"),
        (MINUTES, "0-59", "*"),
        (HOURS, "*/7", "0,7,14,21"),
        (DAYS, "Mon-FRI", "1-5"),
        (DAYS, "SUNDAY,wed", "0,3"),
        (DAYS, "fri-sun", "0,5-6"),
        (DAYS, "sun-sun", "0"),
        (DAYS, "7", "0"),
        (DAYS, "1-7", "*"),
        (DAYS, "5-7", "0,5-6"),
    ],
)
def test_steps_and_names_print_as_plain_values(field, text, printed):
    assert field.format(field.parse(text)) == printed


@pytest.mark.parametrize(
    "text", ["", "8", "1,", "5-1", "5-0", "-1", "*/0", "1/2", "1-2-3", "mo", "1 ", "\u0663", "0_1"]
)
def test_a_bad_field_is_named(text):
    with pytest.raises(InputError, match=re.escape(f'the days are "{text}"')):
        DAYS.parse(text)


@given(st.sampled_from([MINUTES, HOURS, DAYS]), st.data())
def test_printed_text_parses_back(field, data):
    bits = data.draw(st.integers(1, field.every))
    assert field.parse(field.format(bits)) == bits


@given(st.sampled_from([MINUTES, DAYS]), st.text("0123456789*/-,sunmo _\0\u0663"))
def test_any_text_gives_some_values_or_an_input_error(field, text):
    with suppress(InputError):
        assert 0 < field.parse(text) <= field.every
