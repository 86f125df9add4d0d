import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.turingarena import wire
from jobsup.frontends.turingarena.wire import Call, CallbackReturn, Checkpoint, Exit, Wait

VALUES = st.recursive(st.integers(), lambda inner: st.lists(inner, max_size=6), max_leaves=30)


def lines(text):
    return text.replace(" ", "\n").encode() + b"\n"


def encode(value):
    if isinstance(value, int):
        return f"0 {value}"
    return " ".join([f"1 {len(value)}", *map(encode, value)])


def read(data, step=1 << 16):
    reader, requests = wire.RequestReader(), []
    for start in range(0, len(data), step):
        reader.feed(data[start : start + step])
        requests += iter(reader.next_request, None)
    return requests


def test_each_kind_of_request_is_read_with_the_quirks_of_the_cpp_client():
    data = lines(
        "wait ;0 request callback_return 0 0 request callback_return 1 -7 "
        "request checkpoint request call f 0 1 2 1 2 wait 1 request exit"
    )
    assert read(data) == [
        Wait(False),
        CallbackReturn(None),
        CallbackReturn(-7),
        Checkpoint(),
        Call("f", [], True, (1, 2), 2),
        Wait(True),
        Exit(),
    ]


@given(st.lists(VALUES, max_size=4), st.integers(1, 50))
def test_arguments_survive_however_the_bytes_are_split(arguments, step):
    words = ["request call f", str(len(arguments)), *map(encode, arguments), "0 0"]
    [call] = read(lines(" ".join(words)), step)
    assert call.arguments == arguments


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("requet", "expected request or wait, got 'requet'"),
        ("request stop", "got 'stop'"),
        ("wait 2", "0 or 1 for whether to kill"),
        ("request call f -1", "a number of arguments"),
        ("request call f 1 1 2 0 1 0 2.5", "expected an integer, got '2.5'"),
        ("request call f 1 1 99999999999", "more than 10,000,000 values"),
        ("request call f 1 " + "1 1 " * 40, "nested more than 32 deep"),
        ("request call " + "f" * 5000, "longer than 4096 bytes"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_no_request_is_refused_with_the_cause(text, message):
    with pytest.raises(wire.WireError, match=message):
        read(lines(text))


def test_a_line_that_never_ends_is_refused():
    with pytest.raises(wire.WireError, match="longer than"):
        read(b"7" * 10_000, step=100)


def test_an_error_is_four_lines_that_every_client_can_read():
    error = wire.encode_error(0.5, 1 << 40, "two\nlines \x1b[31m \xe9")
    assert error == b"-1\n0.500000\n2147483647\ntwo lines \\x1b[31m \\xe9\n"
