import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.why3 import wire
from jobsup.transport.lines import LineTooLong

FIELDS = st.binary(max_size=8).filter(lambda field: not {*b";\n"} & {*field})
RUNS = st.builds(
    wire.Run,
    id=FIELDS,
    timeout=st.none() | st.floats(1e-6, 1e20),
    memory=st.none() | st.integers(1, 10**6).map(lambda mebibytes: mebibytes << 20),
    argv=st.lists(FIELDS, min_size=1, max_size=4).map(tuple),
    stdin=st.none() | FIELDS,
)
REQUESTS = RUNS | st.builds(wire.Parallel, st.integers(1, 999)) | st.builds(wire.Interrupt, FIELDS)
CUTS = st.lists(st.integers(0, 300))


def encode(request):
    match request:
        case wire.Parallel(count):
            return b"parallel;%d\n" % count
        case wire.Interrupt(id):
            return b"interrupt;%b\n" % id
    word, tail = (b"run", []) if request.stdin is None else (b"runstdin", [request.stdin])
    limits = b"%r;%d" % (request.timeout or 0, (request.memory or 0) >> 20)
    return b";".join([word, request.id, limits, *request.argv, *tail]) + b"\n"


def read(data, cuts=()):
    reader, edges = wire.RequestReader(), [0, *sorted(cuts), None]
    pieces = (data[start:end] for start, end in zip(edges, edges[1:], strict=False))  # noqa: RUF007
    return [request for piece in pieces for request in reader.feed(piece)]


@given(st.lists(REQUESTS, max_size=6), CUTS)
def test_requests_survive_any_split_of_the_bytes(requests, cuts):
    assert read(b"".join(map(encode, requests)), cuts) == requests


@given(st.lists(st.sampled_from([b"run", b"parallel", b";", b"\n", b"1"]) | st.binary()), CUTS)
def test_any_bytes_give_one_request_per_line_however_split(pieces, cuts):
    data = b"".join(pieces)
    assert read(data, cuts) == read(data)
    assert len(read(data)) == data.count(b"\n")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        (b"5.", 5),
        (b"0.5", 0.5),
        (b"1.9x", 1.9),
        (b"-1", None),
        (b"abc", None),
        (b"", None),
        (b"1e999", None),
    ],
)
def test_timeouts_keep_their_fraction(text, seconds):
    assert wire.parse(b"run;1;%b;0;true" % text).timeout == seconds


@pytest.mark.parametrize(
    "line", [b"", b"run;1;0;0", b"runstdin;1;0;0;cat", b"parallel;0", b"parallel;x", b"RUN;1;0;0;x"]
)
def test_short_and_unknown_lines_are_malformed(line):
    assert isinstance(wire.parse(line), wire.Malformed)


def test_a_line_may_reach_the_limit_but_not_pass_it():
    assert len(read(b"x" * wire.MAX_LINE + b"\n")) == 1
    with pytest.raises(LineTooLong):
        read(b"x" * (wire.MAX_LINE + 1), [1000])
