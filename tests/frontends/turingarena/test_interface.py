"""The language, without processes: what is refused, and what `main` hands to the submission."""

import codecs
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jobsup.frontends.turingarena.faults import Fault
from jobsup.frontends.turingarena.interface import machine
from jobsup.frontends.turingarena.interface.parser import parse_interface
from jobsup.frontends.turingarena.interface.syntax import InterfaceError
from jobsup.frontends.turingarena.interface.values import Array
from jobsup.frontends.turingarena.wire import Call
from tests.frontends.turingarena.arena import EXAMPLES

METHODS = """const K = 2; procedure p(x); procedure q(x); procedure v(x[]); procedure nv(x[], n);
function f(x); procedure g(n, d[], x[][]); procedure c() callbacks { function ask(x); }
"""
ROADS = (EXAMPLES / "roads" / "interface.txt").read_text()


def plain(value):
    return list(map(plain, value.whole)) if isinstance(value, Array) else value


class Main:
    def __init__(self, body):
        interface = parse_interface(f"{METHODS}main {{ {body} }}".encode())
        self.machine = machine.Machine(interface, lambda _: None)

    def expect(self, request):
        while not self.machine.advance(request):
            pass

    def begin(self, name, *arguments):
        self.expect(f"call {name}")
        call = Call(name, list(arguments), name == "f", (1,) if name == "c" else ())
        return list(map(plain, self.machine.call(call)[1]))

    def call(self, name, *arguments, result=0):
        received = self.begin(name, *arguments)
        self.machine.finish_call(result)
        return received


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("read a ^}", 'found "}"; expected "," or ";" or "["'),
        ("^reada;", 'found "reada"'),
        ("read ^\xe9;", "expected"),
        ("^/* open", "never closed"),
        ("write ^a;", "a is not declared"),
        ("read a; read ^a;", "already has a value"),
        ("read ^1;", "only a variable"),
        ("read a; for i to 2 { read ^a[i]; }", "already has a value"),
        ("read ^a[0];", "enclosing for indexes"),
        ("for i to 2 { for j to 2 { read ^a[j][i]; } }", "enclosing for indexes"),
        ("for i to 2 { read a[i]; call v(^a); }", "not complete"),
        ("for i to 2 { read a; } call p(^a);", "a is not declared"),
        ("read a; call p(^a[0]);", "too many subscripts"),
        ("call v(^1);", "this is an integer, but an array"),
        ("call ^h();", "h is not declared"),
        ("call ^p(1, 2);", "takes 1 argument"),
        ("call ^f(1);", "is a function"),
        ("call ^r = p(1);", "is a procedure"),
        ("call ^r = f(1);", "never written"),
        ("^break;", "not inside a loop"),
        ("^loop { read a; }", "never ends"),
        ("^return 1;", "only a callback"),
        ("read a; switch a { case 2 {} case ^K {} }", "used twice"),
        ("call c() callbacks { ^procedure ask(x) {} }", "no such callback"),
        ("call c() callbacks { function ask(x) { ^call p(x); } }", "cannot hold a call"),
    ],
)
def test_an_error_gives_its_line_and_column(body, message):
    text = f"main {{ {body} }}"
    with pytest.raises(InterfaceError, match=re.escape(message)) as caught:
        parse_interface((METHODS + text.replace("^", "")).encode())
    assert (caught.value.line, caught.value.column) == (3, text.index("^") + 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1:1: found the end of the file"),
        ("procedure p(); function p(); main {}", "declared twice"),
        ("procedure p() callbacks { procedure c(a[]); } main {}", "takes an array"),
        ("procedure p() callbacks { procedure c() callbacks { procedure d(); } } main {}", "own"),
        ("main {" + "loop {" * 5000 + "}" * 5001, "too deeply"),
        ("main { write " + "1 + " * 5000 + "1; }", "too deeply"),
        ("main { write " + "9" * 5000 + "; }", "digits"),
        (" " * 70_000, "larger than 64K"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_declarations_and_oversized_files_are_refused(text, message):
    with pytest.raises(InterfaceError, match=message):
        parse_interface(text.encode())


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + ROADS.encode(),
        ROADS.encode("utf-16"),
        ROADS.replace("\n", "\r").encode(),
        f"// citt\xe0\n{ROADS}".encode("latin-1"),
    ],
    ids=["mark", "utf-16", "cr", "latin-1"],
)
def test_a_file_means_the_same_however_it_was_saved(data):
    assert parse_interface(data).methods == parse_interface(ROADS.encode()).methods


@given(st.data())
def test_a_damaged_file_gives_an_interface_or_an_error_inside_the_file(data):
    words = re.findall(r"//.*\n|\w+|\S", ROADS)
    for _ in range(2):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(st.sampled_from(["", *words]))
    try:
        assert parse_interface(" ".join(words).encode()).code[-1].request == "exit"
    except InterfaceError as error:
        assert 1 <= error.line <= ROADS.count("\n")


def test_keywords_can_be_names():
    text = b"procedure read(to); main { read exit; for to to exit { call read(to); } }"
    assert parse_interface(text).methods[0].name == "read"


def test_known_arguments_are_ignored():
    main = Main("read a; call r = f(a); write r; for i to 1 { call p(i); } call p(r); call p(a);")
    assert main.call("f", 5, result=9) == [5]
    assert [main.call("p", 77) for _ in range(3)] == [[0], [9], [5]]
    main.expect("exit")


def test_ragged_rows_are_cut_to_their_bounds():
    main = Main(
        "read n; for u to n { read d[u]; for i to d[u] { read a[u][i]; } } call g(n, d, a);"
    )
    given = 2, [0, 2, 9], [[1], [2, 3, 4], [5]]
    assert main.call("g", *given) == [2, [0, 2], [[], [2, 3]]]


def test_a_bound_can_be_an_outer_index_a_constant_or_a_later_argument():
    main = Main(
        "for u to K { read d[u]; for i to u { read a[u][i]; } } call g(K, d, a);"
        "read n; for i to n { read b[i]; } call nv(b, n);"
    )
    assert main.call("g", 0, [7, 8, 9], [[1, 2], [3, 4]]) == [2, [7, 8], [[], [3]]]
    assert main.call("nv", [1, 2, 3], 2) == [[1, 2], 2]


def test_a_row_keeps_the_bound_that_it_had_when_it_was_read():
    main = Main(
        "for u to K { read m, d[u]; call p(m); for i to m { read a[u][i]; } } call g(K, d, a);"
    )
    main.call("p", 1)
    main.call("p", 2)
    assert main.call("g", 2, [0, 0], [[1, 1], [2, 2]])[2] == [[1], [2, 2]]


def test_items_can_arrive_one_by_one_and_results_can_form_an_array():
    main = Main(
        "for i to K { read a[i]; } for i to K { call r[i] = f(a[i]); write r[i]; }"
        "call v(a); call v(r);"
    )
    assert [main.call("f", n, result=-n) for n in (3, 4)] == [[3], [4]]
    assert [main.call("v", []) for _ in range(2)] == [[[3, 4]], [[-3, -4]]]


def test_an_inner_block_can_hide_a_name():
    main = Main("read a; call p(a); for i to 1 { read a; call p(a); } call p(a);")
    assert [main.call("p", given) for given in (1, 2, 3)] == [[1], [2], [1]]


def test_reads_can_be_given_by_several_calls():
    main = Main("read a, b; call p(a); call q(b);")
    assert (main.call("p", 1), main.call("q", 2)) == ([1], [2])


def test_operators_have_the_usual_precedence():
    main = Main("read n; call p(n); call p(n-1 * -2 + (n > 3 && n != 5 || 0));")
    main.call("p", 4)
    assert main.call("p", 0) == [7]


def test_a_known_value_chooses_its_branch_without_falling_through():
    main = Main(
        "for i to 4 { switch i { case 0, 3 { call p(i); } case 1 { if i { call q(i); } } } }"
    )
    assert [main.call(name, 9) for name in "pqp"] == [[0], [1], [3]]
    main.expect("exit")


def test_an_unknown_value_takes_the_label_of_the_branch_that_fits_the_request():
    main = Main(
        "loop { read k; switch k { case 7 { call p(k); } case 8 {} case 9 { break; } } call q(k); }"
        "checkpoint;"
    )
    assert [main.call(name, 0) for name in "pqq"] == [[7], [7], [8]]
    main.expect("checkpoint")


def test_a_missing_else_lets_the_next_request_pass():
    assert Main("read k; if k { call p(k); } call q(k);").call("q", 5) == [0]


def test_a_callback_returns_what_its_body_says():
    main = Main(
        "call c() callbacks { function ask(x) { write x; if x { read r; return r; } return -1; } }"
    )
    main.begin("c")
    answers = []
    for argument in (1, 0, 1):
        main.machine.enter_callback(0, [argument])
        main.expect("callback_return")
        answers.append(main.machine.callback_return(40 + len(answers)))
    assert answers == [40, -1, 42]


@pytest.mark.parametrize(
    ("body", "call", "message"),
    [
        ("call p(1);", ("q", 1), "got call q, but interface line 3 expects call p"),
        ("read k; if k { call p(1); }", ("q", 1), "expects call p or exit"),
        ("call p(1);", ("p", 1, 2), "p takes 1 argument"),
        ("read a; call p(a);", ("p", [1]), "a must be an integer"),
        ("for i to K { read a[i]; } call v(a);", ("v", 1), "a must be an array"),
        ("for i to K { read a[i]; } call v(a);", ("v", [1, [2]]), r"a\[1\] must be an integer"),
        ("for i to 999999999999 { read a[i]; } call v(a);", ("v", [1]), "has 1 item"),
        ("for i to K { read a[i]; } call p(a[2]);", ("p", 1), "outside the array"),
        ("read n; for i to n { call p(i); }", ("p", 1), "bound of this for loop is not known"),
        ("read k; if k { call p(1); } else { call p(2); }", ("p", 1), "several branches"),
        ("loop { if 0 { call p(1); } }", ("p", 1), "loops without reaching call p"),
    ],
)
def test_a_request_that_main_cannot_take_is_a_fault(body, call, message, monkeypatch):
    monkeypatch.setattr(machine, "MAX_STEPS_PER_REQUEST", 10_000)
    with pytest.raises(Fault, match=message):
        Main(body).call(*call)
