"""Which provers, options and tasks the cache knows, and that it never mixes up their answers."""

import math
import os
import random
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from jobsup.frontends.why3 import answers
from jobsup.frontends.why3.keys import without_locations
from jobsup.frontends.why3.provers import known_prover, read_command
from tests.frontends.why3.client import Client, Gated, server, summary
from tests.frontends.why3.stand_in import build_alt_ergo, build_wrapper
from tests.support import jobsup, require

FALSE = "(set-logic ALL)(declare-const src_file Int)(assert false)(check-sat)"
REASON = "(get-info :reason-unknown)"


def read(line):
    name, *arguments = line.encode().split()
    return read_command(known_prover(name), arguments, False)


@pytest.mark.parametrize(
    "line",
    [
        "alt-ergo -timelimit {} a.why",
        "alt-ergo-2.4.3 --timelimit {}. --use-fpa a.ae",
        "alt-ergo --frontend dolmen --enable-theories fpa --timelimit {} a.psmt2",
        "alt-ergo --produce-models --timelimit={}.5 --steps-bound=9 a.psmt2",
        "alt-ergo --max-split 5 --disable-weaks --timelimit {} a.psmt2 --steps-bound 100",
        "cvc5 --an-option-of-next-year=full-delay --tlimit={}000 a.smt2",
    ],
)
def test_a_time_limit_is_read_and_left_out_of_the_key(line):
    short, long = read(line.format(5)), read(line.format(21))
    assert short.words == long.words
    assert (int(*short.seconds), int(*long.seconds)) == (5, 21)


def test_a_time_limit_of_zero_is_none_except_to_e():
    assert read("z3 -T:0 a.smt2").seconds == [math.inf]
    assert read("eprover --cpu-limit=0 a.p").seconds == [0]


@pytest.mark.parametrize(
    "line",
    [
        "alt-ergo --use-fpa --prelude=fpa.ae a.ae",
        "alt-ergo -prelude fpa a.why",
        "alt-ergo --prel fpa a.ae",
        "alt-ergo -sat-plugin x a.why",
        "alt-ergo --ineq=x a.ae",
        "alt-ergo --add-p x a.ae",
        "alt-ergo -replay-used-context a.why",
        "alt-ergo -rv a.ae",
        "alt-ergo --input smtlib2 a.ae",
        "alt-ergo a.ae b.ae",
        "alt-ergo a.zip",
        "alt-ergo -timelimit -timelimit a.why",
        "alt-ergo folder/.psmt2",
        "alt-ergo a.ae b",
        "cvc4 --la=tptp a.smt2",
        "cvc5 --out=x a.smt2",
        "cvc5 --new=../x a.smt2",
        "cvc5 -L tptp a.smt2",
        "z3 solver.smtlib2_log=x a.smt2",
        "z3 SAT.DRAT.FILE=x a.smt2",
        "eprover --watch=x a.p",
        "eprover -o x a.p",
    ],
)
def test_an_option_that_may_lead_to_another_file_is_refused(line):
    assert read(line) is None


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("(declare-const src_file Int)(assert (! true :named a.file))", True),
        ("(declare-const side-channel Int)(set-option :smt.qi.profile true)", True),
        ("(set-option :sat.drat.file x)", False),
        ("(set-option :SAT.DRAT.FILE x)", False),
        ('(set-option :trace_file_name "x")', False),
        ('(set-option :regular-output-channel "x")', False),
    ],
)
def test_only_an_option_names_a_file_in_a_task(text, safe):
    assert bool(without_locations(text.encode())) is safe


@pytest.mark.parametrize(
    ("output", "proved"),
    [
        ('File "a", line 1, characters 1-9:Valid (0.01) (3 steps) (goal cannot_fail)', True),
        ('; File "a", line 1, characters 1-9: Valid (0.01) (3 steps) (goal g)\nunsat', True),
        ("\nunsat", True),
        ('File "Valid", line 1, characters 1-9:I don\'t know (0.01) (3 steps) (goal Valid)', False),
        ('File "a", line 1, characters 1-9:Valid (0.1)\nFile "a", line 2: Timeout (1.0)', False),
        ("unsat\n; Timeout\nunknown", False),
        ('unsat\n(error "timeout")', False),
        ("", False),
    ],
)
def test_alt_ergo_has_an_answer_only_if_every_goal_is_valid(output, proved):
    assert bool(answers.of_alt_ergo(output.encode() + b"\n")) is proved


def test_real_provers_hit_with_the_options_that_people_give_them(tmp_path):
    require("z3", "cvc5", "eprover")
    # As the next release may, this one words its version and its help differently.
    renamed = Path(shutil.which("z3")).read_bytes().replace(b"Z3 [version ", b"Z3 (release ")
    (next_z3 := tmp_path / "z3-9.0").write_bytes(renamed)
    next_z3.chmod(0o755)
    undecided = "(declare-const x Real)(assert (= (^ 2.0 x) 3.0))(check-sat)" + REASON
    cases = [
        ("cvc5;--prenex-quant=none;--stats-internal;{};--rlimit=9000", ".smt2", FALSE + REASON),
        ("cvc5;-q;{}", ".smt2", FALSE),
        ("z3;-v:1;smt.logic=ALL;{}", ".smt2", FALSE),
        ("z3;{}", ".smt2", undecided),
        (f"{next_z3};{{}}", ".smt2", FALSE),
        ("eprover;--auto;--memory-limit=1000;{}", ".p", "fof(a,conjecture,p=>p)."),
    ]
    with server(tmp_path, "--cache", "cache") as (_, path), Client(path) as client:
        for name in ("cold", "warm"):
            for command, suffix, text in cases:
                (task := tmp_path / f"{name}{suffix}").write_text(text)
                assert client.run(f"run;1;99;0;{command.format(task)}").code == 0
    shown = summary(tmp_path / "cache")
    assert (shown["hits"], shown["misses"]) == (6, 6)
    assert shown["saved_seconds"] == pytest.approx(shown["spent_seconds"], abs=1e-4)


def test_a_name_in_a_vouched_programs_task_is_not_taken_for_trouble(tmp_path):
    prover = Gated(tmp_path)
    options = ["--cache", "cache", "--cache-prover", "gated"]
    with server(tmp_path, *options) as (_, path), Client(path) as client:
        for said, runs in (("no_error cannot_fail", 1), ("failed", 2), ("Fatal'_'error", 2)):
            before = prover.runs()
            for _ in range(2):
                client.run(prover.line(1, f"echo Valid {said}"))
            assert prover.runs() - before == runs


def test_no_change_of_task_option_or_program_gets_a_wrong_hit(tmp_path):
    """After each change, the server must say what the program says when it is run directly.

    For a longer search, set SEED and STEPS.
    """
    chance = random.Random(int(os.environ.get("SEED", 7)))
    builds = [build_alt_ergo(tmp_path / f"build{number}", number) for number in (1, 2)]
    # A compiled wrapper keeps its bytes while the prover behind it changes.
    behind = Path(shutil.copy(builds[0], tmp_path / "behind"))
    builds.append(build_wrapper(tmp_path / "wrapper/alt-ergo", behind))
    (program := tmp_path / "alt-ergo").symlink_to(builds[0])
    options = ["", "-steps-bound 5", "-steps-bound 6", "--steps-bound=5", "--frontend dolmen"]
    options += ["--frontend=dolmen", "--prelude=extra.ae", "--use-fpa", "--use-fpa 5", "-timelimit"]
    choices = {
        "text": ["goal g: true", "goal g: true ", "goal g: false", "goal long: true"],
        "suffix": [".ae", ".why", ".psmt2"],
        "limit": ["", "-timelimit 30", "-timelimit 60", "--timelimit 30."],
        "before": options,
        "after": options,
    }
    usual = {part: values[0] for part, values in choices.items()}

    def install(place):
        place.unlink()
        build = chance.choice(builds if place == program else builds[:2])
        chance.choice([os.symlink, os.link, shutil.copy])(build, place)

    def toggle(file):
        file.unlink() if file.exists() else file.write_text(str(chance.random()))

    changes = [lambda: install(program), lambda: install(behind)]
    changes += [lambda name=name: toggle(tmp_path / name) for name in ("dolmen", "5", "extra.ae")]
    with server(tmp_path, "--cache", "c", "--cache-failures") as (_, path), Client(path) as client:
        for step in range(int(os.environ.get("STEPS", 250))):
            if chance.random() < 0.25:
                chance.choice(changes)()
            parts = chance.sample(sorted(choices), chance.choice((1, 1, 2)))
            now = usual | {part: chance.choice(choices[part]) for part in parts}
            (task := tmp_path / f"why_{step}{now['suffix']}").write_text(now["text"])
            argv = [str(program), *"{limit} {before} {0} {after}".format(task, **now).split()]
            direct = subprocess.run(argv, cwd=tmp_path, capture_output=True)
            reply = client.run(f"run;1;99;0;{';'.join(argv)}")
            assert (reply.code, reply.path.read_bytes()) == (direct.returncode, direct.stdout), argv
    shown = summary(tmp_path / "c")
    assert shown["hits"] >= 15
    assert {"arguments", "new"} <= {row["cause"] for row in shown["spent"]}


def test_a_compiled_wrapper_of_a_real_prover_is_run_and_reported(tmp_path):
    wrapper = build_wrapper(tmp_path / "z3", require("z3"))
    (task := tmp_path / "a.smt2").write_text(FALSE)
    with server(tmp_path, "--cache", "cache") as (_, path), Client(path) as client:
        assert client.run(f"run;1;0;0;{wrapper};{task}").path.read_text() == "unsat\n"
    [row] = summary(tmp_path / "cache")["spent"]
    assert (row["prover"], row["cause"], row["option"]) == ("z3", "wrapper", "--cache-prover")
    assert row["seconds"] > 0
    shown = jobsup("why3", "cache", tmp_path / "cache").stdout.decode()
    assert re.search(r"\ds z3: it is a script or a wrapper; see --cache-prover", shown)
