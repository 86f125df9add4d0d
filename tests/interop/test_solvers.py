"""How Debian's solvers answer, and the tutorial that compares two of them."""

import gzip
import itertools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import PATIENCE, ROOT, jobsup, require

LOGIC = "(set-logic QF_LIA)(declare-const x Int)"
PIGEONS = [f"p{number}" for number in range(20)]
HARD = "".join(f"(declare-const {p} Int)(assert (< 0 {p} 20))" for p in PIGEONS)


def outcomes(folder, tools, problems, status=0):
    """Problem -> each tool's outcome and answer, and every line by its id."""
    require(*(tool.split()[0] for tool in tools))
    for name, text in problems.items():
        (folder / name).write_text(text)
    options = [f"--tool={tool.split()[0]}={tool}" for tool in tools]
    done = jobsup("bench", "--json", "--cpu=20", *options, *problems, cwd=folder)
    assert done.returncode == status, done.stderr
    lines = {line["id"]: line for line in map(json.loads, done.stdout.splitlines())}
    found = {name: [lines[f"{tool.split()[0]}/{name}"] for tool in tools] for name in problems}
    return {
        name: [f"{line['outcome']} {line['answer'] or ''}".strip() for line in each]
        for name, each in found.items()
    }, lines


def test_smt_solvers(tmp_path):
    problems = {
        "sat.smt2": f"{LOGIC}(set-info :status sat)(check-sat)",
        "model.smt2": f"{LOGIC}(assert false)(check-sat)(get-model)(get-unsat-core)",
        "unparsed.smt2": f"{LOGIC}(assert (< y y))(check-sat)",
        "misspelt.smt2": f"{LOGIC}(assrt false)(check-sat)",
        "status.smt2": f"{LOGIC}(set-info :status sat)(assert false)(check-sat)",
        "steps.smt2": f"{LOGIC}(check-sat)(assert false)(check-sat)",
        "option.smt2": f"(set-option :incremental false){LOGIC}(assert false)(check-sat)",
    }
    found, lines = outcomes(tmp_path, ["z3", "cvc4 -i", "cvc5 -i"], problems, status=1)
    right = ["solved sat", "solved unsat", "error", "error", "wrong unsat", "solved sat unsat"]
    right.append("solved unsat")
    assert found == {name: [each] * 3 for name, each in zip(problems, right, strict=True)}
    verdicts = [lines[id]["verdict"] for id in ("z3/model.smt2", "cvc5/status.smt2")]
    assert verdicts == ["failed", "signalled"]


def test_solvers_that_stop_at_a_limit_of_their_own(tmp_path):
    hard = {"hard.smt2": f"{LOGIC}{HARD}(assert (distinct {' '.join(PIGEONS)}))(check-sat)"}
    found, _ = outcomes(tmp_path, ["z3 -T:1", "cvc5 --tlimit=200"], hard)
    assert found == {"hard.smt2": ["timeout"] * 2}


def test_sat_solvers(tmp_path):
    clauses = [f"{a} {b} 0\n" for a, b in itertools.product((1, -1), (2, -2))]
    problems = {
        "sat.cnf": "p cnf 2 3\n" + "".join(clauses[:3]),
        "unsat.cnf": "p cnf 2 4\n" + "".join(clauses),
        "malformed.cnf": "p cnf 2 5\n1 2 0\n1 x 0\n" + "".join(clauses[1:]),
    }
    found, lines = outcomes(tmp_path, ["cadical", "minisat", "z3", "picosat"], problems)
    assert [*found.values()] == [
        ["solved sat"] * 4,
        ["solved unsat"] * 4,
        ["error"] * 4,
    ]
    proven = {id.split("/")[0] for id, line in lines.items() if "satisfies" in line["detail"]}
    assert proven == {"cadical", "z3", "picosat"}  # minisat prints no model
    assert (lines["cadical/sat.cnf"]["verdict"], lines["cadical/sat.cnf"]["exit_code"]) == (
        "ok",
        10,
    )


def test_a_false_model_is_wrong_and_a_true_one_settles_a_disagreement(tmp_path):
    require("cadical", "picosat")
    (tmp_path / "unsat.cnf").write_text("p cnf 1 2\n1 0\n-1 0\n")
    (tmp_path / "sat.cnf.gz").write_bytes(gzip.compress(b"p cnf 1 1\n1 0\n"))
    liars = "liar=echo s SATISFIABLE; echo v 1 0; : {}", "denier=echo s UNSATISFIABLE; : {}"
    tools = [f"--tool={tool}" for tool in ("cadical", "picosat", *liars)]
    done = jobsup("bench", "--cpu=20", "--format=json", *tools, ".", cwd=tmp_path)
    table = json.loads(done.stdout)
    scores = {row["tool"]: (row["solved"], row["wrong"]) for row in table["tools"][:-1]}
    assert scores == {"cadical": (2, 0), "picosat": (2, 0), "liar": (1, 1), "denier": (1, 1)}
    assert (table["disagreements"], done.returncode) == ([], 1)
    assert table["wrong"][1]["reason"] == "its model is false: it does not satisfy clause 2"


def test_a_compressed_problem_finds_what_it_includes(tmp_path):
    require("eprover")
    for name, text in {
        "set/near.ax": "include('more.ax').",
        "set/more.ax": "fof(a,axiom,p).",
        "Axioms/far.ax": "fof(b,axiom,q).",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    text = b"include('near.ax'). include('../Axioms/far.ax'). fof(c,conjecture,p & q)."
    (tmp_path / "set/a.p").write_bytes(text)
    (tmp_path / "set/b.p.gz").write_bytes(gzip.compress(text))
    done = jobsup("bench", "--json", "--cpu=20", "--tool=eprover --auto -s", "set", cwd=tmp_path)
    assert [json.loads(line)["outcome"] for line in done.stdout.splitlines()] == ["solved"] * 2
    assert len([*tmp_path.rglob("*.ax")]) == 3


def test_first_order_provers(tmp_path):
    problems = {
        "true.p": "% Status   : Theorem\nfof(a,axiom,p). fof(c,conjecture,p).",
        "false.p": "fof(a,axiom,p). fof(c,conjecture,q).",
        "mislabelled.p": "% Status : Theorem\nfof(a,axiom,p). fof(c,conjecture,q).",
        "malformed.p": "fof(a,axiom,p",
    }
    found, _ = outcomes(tmp_path, ["eprover --auto -s", "cvc4"], problems, status=1)
    right = ["solved unsat", "solved sat", "wrong sat", "error"]
    assert [*found.values()] == [[each] * 2 for each in right]


def test_the_tutorial_runs_as_written(tmp_path):
    require("z3", "cvc5")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page = (ROOT / "docs/compare-solvers.md").read_text()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "timeout": 4 * PATIENCE}
    blocks = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    ran = [subprocess.run(["sh", "-ec", each], capture_output=True, **options) for each in blocks]
    assert [done.returncode for done in ran] == [int("liar" in each) for each in blocks]
    assert b"liar says sat, expected unsat" in ran[-1].stdout
    assert (tmp_path / "night.html").exists()
