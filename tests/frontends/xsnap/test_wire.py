"""Netstrings, replies and exit notices."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup import xsnap
from jobsup.frontends.xsnap import wire
from jobsup.frontends.xsnap.exits import worker_exit


def read(data, piece, limit=wire.MAX_MESSAGE):
    reader, found = wire.NetstringReader(limit), []
    try:
        for at in range(0, len(data), piece):
            reader.feed(data[at : at + piece])
            found += iter(reader.take, None)
    except wire.WireError:
        found.append("refused")
    return found


@given(st.lists(st.binary()), st.integers(1, 20))
def test_messages_survive_any_split(messages, piece):
    assert read(b"".join(map(wire.netstring, messages)), piece) == messages


@given(st.lists(st.sampled_from([b"0", b"1", b"2", b":", b",", b"\n", b"\xff", b"1:a,"])))
def test_any_input_reads_the_same_whole_or_byte_by_byte(parts):
    data = b"".join(parts)
    assert read(data, 1, limit=20) == read(data, len(data) + 1, limit=20)


@pytest.mark.parametrize("data", [b"x", b":,", b"-1:", b"1 :a,", b"1:ab", b"0" * 10, b"11:"])
def test_a_bad_or_oversized_netstring_is_refused_without_waiting_for_more(data):
    assert read(data, 1, limit=10) == ["refused"]


def test_what_the_real_worker_tolerates_is_read():
    assert read(b"1:R,\n 002:e1,\n", 3) == [b"R", b"e1"]


def test_a_result_may_hold_the_separator():
    meter = b'{"currentHeapCount":3,"compute":1,"allocate":2,"timestamps":[1.5],"new":0}'
    assert wire.parse_reply(b".%b\1a\1b" % meter) == xsnap.Reply(
        b"a\1b", xsnap.Meter(1, 2, 3, (1.5,))
    )


@pytest.mark.parametrize(
    "meter", [b"", b"[]", b"{}", b"\xff", b'{"compute":1e999}', b"[" * 100_000], ids=len
)
def test_a_bad_meter_is_a_clean_error(meter):
    with pytest.raises(wire.WireError):
        wire.parse_reply(b"." + meter + b"\1")


def test_each_exit_status_has_its_own_exception_and_crosses_a_socket():
    statuses = [1, 2, 11, 12, 15, 16, 17, 137, 255]
    ends = [wire.parse_exit_notice(wire.exit_notice(worker_exit(each))) for each in statuses]
    assert [end.exit_status for end in ends] == statuses
    assert len({type(end) for end in ends} - {xsnap.WorkerExit}) == len(statuses)
    assert all(type(end).__name__ in xsnap.__all__ for end in ends)
