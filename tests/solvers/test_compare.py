"""Scores, findings and their formats, from run directories with chosen contents."""

import csv
import io
import json
import shutil

import pytest

from jobsup.errors import InputError
from jobsup.job import Verdict
from jobsup.solvers.comparison import Comparison
from jobsup.solvers.judging import MODEL_HOLDS
from jobsup.solvers.runs import Run, read_run
from jobsup.solvers.tables import TableFormat, render
from jobsup.store.provenance import Tool, read_provenance
from jobsup.store.record import Record
from tests.solvers.solver_runs import conditions, result, with_provenance
from tests.support import ROOT, jobsup


def run(*records, name="run", **changes):
    return Run(name, [*records], [conditions(**changes)], 0)


def rows(comparison):
    return [score[:-2] for score in comparison.scores]


def test_the_scores_of_a_worked_example():
    a = [("p", "sat", 1), ("q", "unsat", 4), ("r", "timeout", 10), ("s", "unknown", 1)]
    b = [("p", "sat", 2), ("q", "memout", 3), ("r", "error", 1), ("s", "timeout", 10)]
    comparison = Comparison([run(*(result("b", *x) for x in b), *(result("a", *x) for x in a))])
    assert rows(comparison) == [
        ("a", 2, 0, 1, 1, 0, 0, 1, 45),
        ("b", 1, 0, 0, 1, 1, 1, 0, 62),
        ("virtual best", 2, 0, 0, 2, 0, 0, 0, 45),
    ]
    assert (comparison.exit_status, comparison.warnings) == (0, [])


def test_a_liar_does_not_win_with_or_without_an_expected_answer():
    def both(instance, truth, expected):
        return result("liar", instance, "sat", 0, expected), result(
            "a", instance, truth, 3, expected
        )

    checked = Comparison([run(*both("p", "sat", "sat"), *both("q", "unsat", "unsat"))])
    assert [row[:3] for row in rows(checked)[:2]] == [("a", 2, 0), ("liar", 1, 1)]
    assert (checked.wrong, checked.exit_status) == ([("q", "liar", "sat", "unsat", "")], 1)
    assert checked.scores[-1].par2 == 3
    unchecked = Comparison([run(*both("q", "unsat", None))])
    assert unchecked.disagreements == [("q", {"sat": ["liar"], "unsat": ["a"]})]
    assert ([score.solved for score in unchecked.scores], unchecked.exit_status) == ([0] * 3, 1)


def test_what_one_run_expected_holds_for_another():
    runs = run(result("a", "p", "timeout", 10, "unsat")), run(result("b", "p", "sat"), name="other")
    assert Comparison(runs).wrong == [("p", "b", "sat", "unsat", "")]


@pytest.mark.parametrize(
    ("repeats", "outcome", "par2", "spread", "status"),
    [
        ([("sat", 1), ("sat", 4), ("sat", 2)], "solved", 2, 1.5, 0),
        ([("sat", 1), ("sat", 3)], "solved", 2, 1, 0),
        ([("sat", 1), ("error", 0), ("sat", 2)], "solved", 2, 1, 0),
        ([("sat", 9), ("timeout", 10)], "timeout", 20, None, 0),
        ([("sat", 1), ("sat", 1), ("unsat", 1)], "unknown", 20, None, 1),
        ([("sat", 1, "sat"), ("sat", 1, "sat"), ("unsat", 1, "sat")], "wrong", 20, None, 1),
    ],
)
def test_repeats_count_once_by_their_median(repeats, outcome, par2, spread, status):
    comparison = Comparison([run(*(result("a", "p", *x, repeat=n) for n, x in enumerate(repeats)))])
    score = comparison.scores[0]
    assert (getattr(score, outcome), score.par2, score.spread) == (1, par2, spread)
    assert comparison.exit_status == status


def test_the_limit_decides_the_measure():
    records = result("a", "p", "sat", 1), result("a", "q", "unknown")
    limits = {"cpu": 5, "wall": 9}, {"wall": 9}, {}
    assert [Comparison([run(*records, limits=x)]).scores[0].par2 for x in limits] == [11, 20, None]


def test_runs_under_other_conditions_get_a_warning_and_one_limit():
    rebuilt = {"a": Tool(command="a {}", sha256={"a": "11" * 32})}
    old = run(result("a", "p", "timeout"), name="old")
    new = run(result("a", "p", "timeout"), name="new", limits={"cpu": 1}, tools=rebuilt, kernel="K")
    comparison = Comparison([old, new])
    assert {score.tool: score.par2 for score in comparison.scores[:2]} == {"old/a": 20, "new/a": 20}
    assert comparison.caption().endswith("limits of 1s and 10s; each unsolved one costs 20s")
    kernel, limit, digest = comparison.warnings
    assert limit == "the runs differ in --cpu: 10s (old), 1s (new)"
    assert ("kernel" in kernel, "digest of a" in digest) == (True, True)


def test_what_did_not_run_counts_for_and_against_nobody():
    lost = result("b", "q", "sat")._replace(verdict=Verdict.LOST, answer=None, outcome=None)
    comparison = Comparison([run(*(result(*x, "sat") for x in ("ap", "aq", "bp")), lost)])
    assert rows(comparison)[0][1:] == rows(comparison)[1][1:] == (1, 0, 0, 0, 0, 0, 0, 1)
    assert (comparison.exit_status, len(comparison.warnings)) == (3, 2)
    assert Comparison([run(result("a", "p", "sat"), finished=False)]).exit_status == 3
    assert Comparison([run()]).exit_status == 3


def test_a_baseline_fails_only_for_what_was_solved_well_within_the_limit():
    seconds = {"easy": 5, "close": 5.1, "gone": 1, "same": 1, "flipped": 9}
    baseline = Comparison([run(*(result("a", name, "sat", s) for name, s in seconds.items()))])
    now = {"easy": "timeout", "close": "timeout", "same": "sat", "flipped": "unsat"}
    records = [result("renamed", *each) for each in now.items()]
    comparison = Comparison([run(*records)], baseline)
    lost = [(each.instance, each.outcome) for each in comparison.regressions]
    assert (lost, comparison.exit_status) == ([("easy", "timeout"), ("gone", "not run")], 1)
    assert [each.instance for each in comparison.disagreements] == ["flipped"]
    assert Comparison(baseline.runs, baseline).exit_status == 0
    with pytest.raises(InputError, match="same names"):
        Comparison([run(*records, result("other", "easy", "sat"))], baseline)


def test_names_stay_text_in_every_format():
    comparison = Comparison([run(result("=a_|<b>\\\x1b", "%\n*p", "sat", 1, "unsat"))])
    texts = {format.value: render(comparison, format) for format in TableFormat}
    assert not any("\x1b" in text for text in texts.values())
    assert json.loads(texts["json"])["wrong"][0]["instance"] == "%\n*p"
    header, first, _ = csv.reader(io.StringIO(texts["csv"]))
    columns = "tool solved wrong unknown timeout memout error unique par2 peak_memory_bytes"
    assert " ".join(header) == columns
    assert first[0].startswith("'=")
    assert r"| =a\_\|\<b\>\\\\x1b | 0 | 1 |" in texts["markdown"]
    table, _, comments = texts["latex"].partition("\\end{tabular}\n")
    assert r"=a\_\textbar{}\textless{}b\textgreater{}\textbackslash{}" in table
    assert {line[0] for line in comments.splitlines()} == {"%"}


def test_plain_runs_are_scored_by_their_output_and_not_by_ok(make_run):
    def plain(name, *outputs):
        records = [Record(f"{n}", [name, f"{n}.smt2"], Verdict.OK) for n in range(len(outputs))]
        return read_run(make_run(name, records, {f"{n}": text for n, text in enumerate(outputs)}))

    runs = plain("quitter", b"unknown\n", b"sat\n"), plain("solver", b"unsat\n", b"sat\n")
    assert [(s.tool[-6:], s.solved) for s in Comparison(runs).scores[:2]] == [
        ("solver", 2),
        ("uitter", 1),
    ]


def test_a_run_of_the_released_format_compares(tmp_path):
    old = shutil.copytree(ROOT / "tests/fixtures/run-v1", tmp_path / "old")
    done = jobsup("compare", old, "--baseline", old, "--format", "json")
    [row, _] = json.loads(done.stdout)["tools"]
    assert [row[name] for name in ("solved", "unknown", "timeout", "error")] == [0, 1, 1, 1]
    assert (done.returncode, b"ok does not mean solved" in done.stderr) == (0, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [('"format": 1', '"format": 2', "newer"), ("10", '"x"', "damaged"), ("{", "", "damaged")],
)
def test_provenance_that_cannot_be_trusted_is_refused(tmp_path, old, new, message):
    path = with_provenance(tmp_path, started_at=0) / "provenance.json"
    assert read_provenance(tmp_path)[0].limits == {"cpu": 10}
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_provenance(tmp_path)


def test_a_timeout_from_an_earlier_start_keeps_its_own_limit():
    starts = [conditions({"cpu": 0.05}), conditions({"cpu": 10}, started_at=2e9)]

    def caption(said):
        early = result("a", "p", said, 0.04)._replace(started_at=1.5e9)
        late = result("a", "q", "timeout", 10)._replace(started_at=2.5e9)
        return Comparison([Run("run", [early, late], starts, 0)]).caption()

    assert "with limits of 0.05s and 10s" in caption("timeout")
    assert caption("sat").endswith("with a limit of 10s")


@pytest.mark.parametrize("expected", [None, "unsat"])
def test_a_true_model_outweighs_other_tools_and_the_expected_answer(expected):
    proven = result("a", "p", "sat")._replace(detail=MODEL_HOLDS, expected=expected)
    others = result("b", "p", "unsat", 1, expected), result("c", "p", "sat", 1, expected)
    comparison = Comparison([run(proven, *others)])
    assert [row[:3] for row in rows(comparison)[:3]] == [("a", 1, 0), ("c", 1, 0), ("b", 0, 1)]
    assert (comparison.disagreements, len(comparison.warnings)) == ([], bool(expected))


def answered(**said):
    """Each source's answers to the instances 0, 1 and so on."""
    expected = dict(enumerate(said.pop("expected", "").split()))
    return [
        result(tool, str(number), "sat")._replace(answer=answer, expected=expected.get(number))
        for tool, answers in said.items()
        for number, answer in enumerate(answers.split())
    ]


@pytest.mark.parametrize(
    ("said", "solved", "wrong", "disputed", "warned"),
    [
        ({"a": "10 1e3", "b": "10.0 1000"}, 2, 0, 0, False),
        ({"a": "10", "b": "10.1"}, 0, 0, 1, False),
        ({"a": f"{10**40}", "b": f"{10**40 + 1}"}, 0, 0, 1, False),
        ({"a": "unsat", "b": "Proved"}, 1, 0, 0, True),
        ({"a": "SAFE UNSAFE", "b": "Holds Fails"}, 2, 0, 0, True),
        ({"a": "SUCCESSFUL", "expected": "true"}, 0, 0, 0, True),
        ({"a": "False", "expected": "true"}, 0, 1, 0, False),
        ({"a": "sat sat", "expected": "sat Overflow"}, 1, 0, 0, True),
        # The other instances show that these use the same words.
        ({"a": "red red", "expected": "red blue"}, 1, 1, 0, False),
        ({"a": "ab12 cd34", "b": "ab12 ef56"}, 1, 0, 1, False),
        ({"a": "ab12 cd34", "expected": "ab12 ef56"}, 1, 0, 1, False),
        ({"a": "7 infeasible infeasible", "b": "7 8 infeasible"}, 2, 0, 1, False),
        ({"a": "7 8", "b": "7 n/a"}, 2, 0, 0, True),
    ],
)
def test_only_answers_that_can_be_compared_contradict(said, solved, wrong, disputed, warned):
    comparison = Comparison([run(*answered(**said))])
    score = next(score for score in comparison.scores if score.tool == "a")
    assert (score.solved, score.wrong, len(comparison.disagreements)) == (solved, wrong, disputed)
    assert any("--means" in warning for warning in comparison.warnings) == warned


def test_the_runs_tolerance_holds_between_tools():
    records = answered(a="1000 1000 0", b="1000.9 1001.1 0.0009")
    comparison = Comparison([run(*records, judging={"--tolerance": "0.001"})])
    assert [each.instance for each in comparison.disagreements] == ["1"]


def test_the_scores_have_each_tools_peak_memory():
    sizes = {"ap": 5, "aq": 7, "bp": 9, "bq": 1}
    records = [result(*x, "sat")._replace(peak_memory_bytes=n << 20) for x, n in sizes.items()]
    _, a, b, *_ = render(Comparison([run(*records)]), TableFormat.TABLE).splitlines()
    assert (a.split()[-1], b.split()[-1]) == ("7M", "9M")
