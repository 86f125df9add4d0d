"""A real server, line by line."""

import pytest

from tests.frontends.turingarena.arena import ADD_IN_C
from tests.support import wait_until

INTERFACE = """
function add(a, b);
procedure load(n, a[]);
function find(n) callbacks { function probe(x); procedure note(x, y); }
main {
    read kind;
    switch kind {
        case 1 { read a, b; call c = add(a, b); write c; }
        case 2 { read n; for i to n { read a[i]; } call load(n, a); checkpoint; }
        case 3 { read n; call r = find(n); write r; }
    }
}
"""
SOURCE = """
#include <stdlib.h>
int add(int a, int b) { return a + b; }
void load(int n, int *a) { if (n != 2 || a[0] != 7 || a[1] != 8) abort(); }
int find(int n, int probe(int), void note(int, int)) {
    if (n < 0) abort();
    int found = probe(3);
    note(5, 6);
    return found + 1;
}
"""
OPENING = "<0 >wait >0 <TIME <MEMORY "
CLOSING = " <0 >wait >0 <TIME <MEMORY <0 >request >exit <EOF"
ERROR = " <-1 <TIME <MEMORY <MESSAGE "
CALL_ADD = " >request >call >add >2 >0 >2 >0 >3 >1 >0 "
PROBED = "<0 >request >call >find >1 >0 >9 >1 >2 >1 >2 <1 <0 <3 <0 "


@pytest.fixture
def lines(problem):
    with problem.connect(SOURCE, INTERFACE) as lines:
        yield lines


@pytest.mark.parametrize(
    "transcript",
    [
        "<0 >request >call >add >2 >0 >2 >0 >3 >1 >0 <0 <5",
        "<0 >request >call >load >2 >0 >2 >1 >2 >0 >7 >0 >8 >0 >0 <0 <0 >request >checkpoint",
        "<0 >request >call >find >1 >0 >9 >1 >2 >1 >2 <1 <0 <3 <0 >request >callback_return >1 >40 "
        "<1 <1 <5 <6 <0 >request >callback_return >0 <0 <41",
        "<0 >request >call >find >1 >0 >-1 >1 >2 >1 >2 <-1 <TIME <MEMORY <MESSAGE",
    ],
    ids=["function", "procedure and checkpoint", "callbacks", "abort"],
)
def test_the_transcripts_of_the_original(lines, transcript):
    lines.play(OPENING + transcript + CLOSING)


def test_the_quirks_of_the_cpp_client(lines):
    lines.play(
        PROBED + ">wait >;0 <TIME <MEMORY <0 >request >callback_return >1 >40 "
        "<1 <1 <5 <6 <0 >request >callback_return >0 >0 <0 <41 <0 >request >exit <EOF"
    )
    # Its destructor sends another exit, which must not meet a closed pipe.
    wait_until(lambda: not lines.folder.exists())
    lines.play(">request >exit")


def test_a_client_can_write_before_its_prompt_and_leave_replies_unread(problem):
    with problem.connect(ADD_IN_C) as lines:
        lines.play(CALL_ADD + "<0 <0 <5 >wait >0 >request >exit")
    wait_until(lambda: not lines.folder.exists())
    assert problem.still_works()


def test_kill_reports_usage_and_closes(lines):
    lines.play("<0 >wait >1 <TIME <MEMORY <EOF")


def test_exit_inside_a_callback_closes(lines):
    lines.play(PROBED + ">request >exit <EOF")


def test_a_compile_error_waits_for_the_first_call_and_is_repeated(problem):
    with problem.connect("int add(") as lines:
        first, second = lines.play(f"<0 >wait >0 <0.0 <0 {f'<0{CALL_ADD}{ERROR}' * 2}{CLOSING}")
    assert first == second
    assert first.startswith("compile error: solution.c:1:")


@pytest.mark.parametrize(
    ("transcript", "message"),
    [
        ("<0 >request >checkpoint", "got checkpoint, but"),
        ("<0 >request >callback_return >0", "got callback_return, but"),
        ("<0 >request >call >add >2 >0 >2 >0 >3 >0 >0", "was called as a procedure"),
        ("<0 >request >call >find >1 >0 >9 >1 >1 >1", "takes 2 callback(s), but got 1"),
        ("<0 >request >call >find >1 >0 >9 >1 >2 >1 >1", "with [1, 2] parameters"),
        ("<0 >request >call >add >2 >0 >2147483648 >0 >3 >1 >0", "does not fit an int in C"),
        (PROBED + ">request >callback_return >0", "probe must return a value"),
        (PROBED + CALL_ADD, "expects callback_return"),
    ],
)
def test_a_request_that_is_not_allowed_gets_an_error(lines, transcript, message):
    [found] = lines.play(transcript + ERROR + CLOSING)
    assert found.startswith("request not allowed: ") and message in found


def test_what_is_no_request_gets_an_error_and_ends_the_session(problem, lines):
    [message] = lines.play("<0 >requet" + ERROR + "<0 <EOF")
    assert "'requet'" in message
    assert problem.still_works()


def test_the_language_can_be_named_in_any_case(problem):
    with problem.connect("add = int.__add__", name="upload", language="pYTHON") as lines:
        lines.play("<0" + CALL_ADD + "<0 <5")
    assert " " not in str(lines.folder)
