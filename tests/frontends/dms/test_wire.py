"""The codec: the recorded exchanges, round trips, and input of any kind."""

import io
import tracemalloc
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.errors import InputError
from jobsup.frontends.dms import scheduler_wire, wire
from jobsup.frontends.dms.address import format_address, parse_address
from jobsup.frontends.dms.scheduler_wire import Info, Request, ServerInfo, Word
from jobsup.frontends.dms.wire import ProtocolError, Refusal, parse

REQUEST = b"COMP00000011gcc -c a.c -o a.oFILE00000003a.c00000006int a;STOP"
REPLY = b"0000000000000000FILE00000003a.o00000004\x7fELFEXCO000000010"


class Collected:
    def __init__(self):
        self.files = {}

    def command(self, words):
        self.words = words

    def file(self, name):
        self.name, self.files[name] = name, b""

    def content(self, piece):
        self.files[self.name] += piece


def parsed(parser, data, step=1 << 20):
    stream = io.BytesIO(data)
    return parse(parser, lambda wanted: stream.read(min(wanted, step)))


def encode_reply(stdout, stderr, files, code):
    sent = b"".join(wire.file_header(name, len(data)) + data for name, data in files.items())
    return wire.reply_opening(stdout, stderr) + sent + wire.reply_closing(code)


def test_a_compilation_is_encoded_as_the_original_does():
    assert wire.encode_request(["gcc", "-c", "a.c", "-o", "a.o"], {"a.c": b"int a;"}) == REQUEST
    assert encode_reply(b"", b"", {"a.o": b"\x7fELF"}, 0) == REPLY


@pytest.mark.parametrize(
    ("message", "data"),
    [
        (Request(Word.REHO), b"00000004REHO"),
        (Request(Word.HORE), b"00000004HORE"),
        (Request(Word.UNME), b"00000004UNME"),
        (Request(Word.JODO, load=12), b"00000004JODO0000000212"),
        (Request(Word.HORE, port=6000), b"00000004PORT00000004600000000004HORE"),
    ],
)
def test_scheduler_requests_are_encoded_as_the_original_does(message, data):
    assert scheduler_wire.encode_request(message) == data
    assert parsed(scheduler_wire.read_request(), data) == message


def test_lengths_are_sent_in_lower_case_and_read_in_either():
    assert wire.reply_opening(b"0123456789", b"").startswith(b"0000000a")
    assert parsed(wire.read_host(), b"0000000A127.0.0.10") == "127.0.0.10"


def test_only_a_double_quote_is_escaped():
    assert wire.encode_line(["gcc", '-DA="b"']) == rb"gcc -DA=\"b\""
    assert wire.decode_line(rb"gcc  -DA=\"b\" 'c d' ") == ["gcc", '-DA="b"', "'c", "d'"]


words = st.lists(st.text(min_size=1).filter(lambda word: " " not in word))
files = st.dictionaries(st.text(max_size=50), st.binary(), max_size=4)
steps = st.integers(1, 40)


@given(words, files, steps)
def test_a_request_survives_any_chunking(words, files, step):
    parsed(wire.read_request(sink := Collected()), wire.encode_request(words, files), step)
    assert (sink.words, sink.files) == (words, files)


@given(st.binary(), st.binary(), files, st.integers(0, 255), steps)
def test_a_reply_survives_any_chunking(stdout, stderr, files, code, step):
    got = parsed(wire.read_reply(), encode_reply(stdout, stderr, files, code), step)
    assert (got.stdout, got.stderr, got.files, got.exit_code) == (stdout, stderr, files, code)


@pytest.mark.parametrize("size", [(1 << 16) - 1, 1 << 16, (1 << 17) + 1])
def test_a_file_of_several_chunks_survives(size):
    content = (bytes(range(251)) * 600)[:size]
    assert (
        parsed(wire.read_reply(), encode_reply(b"", b"", {"a": content}, 0)).files["a"] == content
    )


counts = st.integers(0, 10**12)
hosts = st.ip_addresses().map(str)
ports = st.integers(1, 65535)


@given(st.sampled_from(Word), counts, ports, steps)
def test_a_scheduler_request_survives_any_chunking(word, load, port, step):
    message = Request(word, load if word is Word.JODO else 0, port)
    data = scheduler_wire.encode_request(message)
    assert parsed(scheduler_wire.read_request(), data, step) == message


@given(counts, st.lists(st.builds(ServerInfo, hosts, ports, counts, counts)))
def test_info_survives(total, servers):
    info = Info(total, tuple(servers))
    assert scheduler_wire.decode_info(scheduler_wire.encode_info(info)) == info


@given(hosts, ports | st.just(50007))
def test_an_address_survives(host, port):
    assert parse_address(format_address((host, port), 50007), 50007, "it") == (host, port)


@pytest.mark.parametrize("text", ["", ":1", "a:", "a:0", "a:65536", "a:²", "a b", "[::1]x", "é"])
def test_a_bad_address_is_named(text):
    with pytest.raises(InputError, match=r"--scheduler is .*; write HOST or HOST:PORT"):
        parse_address(text, 1, "--scheduler")


PIECES = b"COMP FILE STOP EXCO PORT JODO HORE info/ ; / 0 1 00000000 00000001 00000004 ffffffff"


@given(st.lists(st.sampled_from(PIECES.split()) | st.binary(max_size=4)).map(b"".join))
def test_any_input_gives_a_value_or_a_protocol_error(data):
    parsers = [wire.read_request(Collected()), wire.read_reply(), wire.read_host()]
    for parser in [*parsers, scheduler_wire.read_request(), scheduler_wire.read_info()]:
        try:
            parsed(parser, data)
        except ProtocolError as error:
            assert str(error).isprintable()
    with suppress(ProtocolError):
        assert isinstance(scheduler_wire.decode_info(data), Info)


def test_every_truncation_is_an_error():
    for whole, parser in (
        (REQUEST, lambda: wire.read_request(Collected())),
        (REPLY, wire.read_reply),
    ):
        for end in range(len(whole)):
            with pytest.raises(ProtocolError, match="closed"):
                parsed(parser(), whole[:end])


@pytest.mark.parametrize(
    "length", [b"0x000001", b"+0000001", b" 0000001", b"0000_001", b"-0000001"]
)
def test_a_length_is_hex_digits_and_nothing_else(length):
    with pytest.raises(ProtocolError, match="not hexadecimal"):
        parsed(wire.read_host(), length + b"a")


def test_a_declared_length_is_not_allocated():
    declared = b"00000003a.c%08x" % wire.MAX_CONTENT
    tracemalloc.start()
    try:
        for parser, opening in (
            (wire.read_request(Collected()), b"COMP00000000FILE"),
            (wire.read_reply(), b"0000000000000000FILE"),
        ):
            asked = []
            stream = io.BytesIO(opening + declared + b"int")
            with pytest.raises(ProtocolError, match="closed"):
                parse(
                    parser, lambda n, asked=asked, stream=stream: asked.append(n) or stream.read(n)
                )
            assert max(asked) <= 1 << 16
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_the_files_of_a_request_share_one_cap():
    data = b"COMP00000000FILE00000001a00000001xFILE00000001b%08x" % wire.MAX_CONTENT
    with pytest.raises(Refusal, match=f"at most {wire.MAX_CONTENT - 1}"):
        parsed(wire.read_request(Collected()), data)
