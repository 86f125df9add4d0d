import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.timing import Timing


def unsigned(bits):
    return st.integers(0, (1 << bits) - 1)


def tuples(items):
    return st.lists(items, max_size=4).map(tuple)


words = st.binary(max_size=12).map(lambda word: word.replace(b"\0", b""))
commands = st.builds(lambda name, rest: (name, *rest), words.filter(bool), tuples(words))
timings = st.builds(Timing, unsigned(64), unsigned(32), unsigned(8))
ids = unsigned(64)
runs = st.builds(wire.Run, st.integers(-(1 << 63), (1 << 63) - 1), unsigned(16))
exchanges = st.one_of(
    st.tuples(
        st.just(wire.List()),
        st.builds(wire.Tasks, tuples(st.builds(wire.Task, ids, timings, commands))),
    ),
    st.tuples(st.builds(wire.Create, timings, commands), st.builds(wire.Created, ids)),
    st.tuples(st.builds(wire.Remove, ids) | st.just(wire.Terminate()), st.just(wire.Done())),
    st.tuples(st.builds(wire.GetRuns, ids), st.builds(wire.Runs, tuples(runs))),
    st.tuples(
        st.builds(wire.GetOutput, ids, st.sampled_from(wire.Stream)),
        st.builds(wire.Output, st.binary()) | st.sampled_from(wire.Refusal),
    ),
)
requests = exchanges.map(lambda exchange: exchange[0])
CREATE = b"CR" + bytes(13)


def test_the_protocols_worked_example():
    request = wire.Create(Timing.parse("0", "9,14", "wed"), (b"echo", b"test-1"))
    sent = bytes.fromhex(
        "43 52 00 00 00 00 00 00  00 01 00 00 42 00 08 00"
        "00 00 02 00 00 00 04 65  63 68 6f 00 00 00 06 74"
        "65 73 74 2d 31"
    )
    answered = bytes.fromhex("4f 4b 00 00 00 00 00 00  00 1a")
    assert wire.encode_request(request) == sent
    assert wire.decode(wire.parse_request(), sent) == request
    assert wire.encode_reply(wire.Created(26)) == answered
    assert wire.decode(wire.parse_reply(request), answered) == wire.Created(26)


@pytest.mark.parametrize("opcode", ["544d", "4b49"])
def test_both_opcodes_terminate(opcode):
    assert wire.decode(wire.parse_request(), bytes.fromhex(opcode)) == wire.Terminate()


@given(exchanges)
def test_messages_survive_a_round_trip(exchange):
    request, reply = exchange
    assert wire.decode(wire.parse_request(), wire.encode_request(request)) == request
    assert wire.decode(wire.parse_reply(request), wire.encode_reply(reply)) == reply


@given(requests, st.binary(max_size=4))
def test_a_request_ends_at_its_last_byte_however_it_arrives(request, following):
    data = wire.encode_request(request)
    decoder = wire.Decoder(wire.parse_request())
    assert all(decoder.feed(bytes([byte])) is None for byte in data[:-1])
    assert decoder.feed(data[-1:] + following) == request
    assert decoder.unread == following


@given(exchanges, st.data())
def test_a_corrupted_message_gives_a_value_that_encodes_back_or_a_protocol_error(exchange, data):
    request, reply = exchange
    for parser, encode, message in (
        (wire.parse_request(), wire.encode_request, request),
        (wire.parse_reply(request), wire.encode_reply, reply),
    ):
        mangled = bytearray(encode(message))
        start = data.draw(st.integers(0, len(mangled)))
        mangled[start : start + data.draw(st.integers(0, 4))] = data.draw(st.binary(max_size=4))
        try:
            value = wire.decode(parser, bytes(mangled))
        except wire.ProtocolError:
            continue
        assert encode(value) == mangled or mangled == b"KI"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"ZZ", "0x5a5a is unknown"),
        (CREATE + b"\0\0\0\0", "ARGC is 0"),
        (CREATE + b"\xff\xff\xff\xff", "over the limit"),
        (CREATE + b"\0\0\0\1\0\0\0\0", "name is empty"),
        (CREATE + b"\0\0\0\1\0\0\0\2a\0", "NUL"),
        (CREATE + b"\0\0\0\1\1\0\0\1", "over 16 MiB"),
        (CREATE + b"\0\0\0\2\0\0\0\1a\1\0\0\0", "over 16 MiB"),
    ],
)
def test_a_bad_request_is_refused_as_soon_as_it_shows(data, cause):
    with pytest.raises(wire.ProtocolError, match=cause):
        wire.Decoder(wire.parse_request()).feed(data)
