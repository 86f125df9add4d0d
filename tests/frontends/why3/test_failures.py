"""Time limits in the proof cache, `--cache-failures` and `--cache-from`."""

import itertools
import os
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from jobsup.frontends.why3.cache import Cache
from jobsup.frontends.why3.causes import Cause
from jobsup.frontends.why3.entries import Answer
from jobsup.frontends.why3.reuse import why_no_failure
from jobsup.job import Result, Verdict
from tests.frontends.why3.client import Client, server, summary
from tests.frontends.why3.stand_in import build_alt_ergo
from tests.frontends.why3.test_keys import GOAL, examiner
from tests.support import PATIENCE, jobsup, require


@pytest.fixture(scope="module")
def alt_ergo(tmp_path_factory):
    return build_alt_ergo(tmp_path_factory.mktemp("stand-in"))


@pytest.fixture
def serve(tmp_path, alt_ergo):
    """Its `ask` gives the exit code, the flag, the output, and whether the prover ran."""
    (runs := tmp_path / "runs").touch()

    def line(goal, limit=60, cpu=99):
        (task := tmp_path / "goal.why").write_text(f"goal {goal}")
        return f"run;1;{cpu};0;{alt_ergo};-timelimit;{limit};{task}"

    @contextmanager
    def serve(*options):
        env = os.environ | {"RUNS": str(runs)}
        with server(tmp_path, "--single-client", *options, env=env) as (process, path):
            with Client(path) as client:

                def ask(*arguments, **named):
                    before, reply = runs.stat().st_size, client.run(line(*arguments, **named))
                    said = reply.path.read_text().replace(str(tmp_path), "")
                    ran = runs.stat().st_size > before
                    return SimpleNamespace(end=(reply.code, reply.flag), said=said, ran=ran)

                session = SimpleNamespace(ask=ask, client=client, line=line)
                yield session
            session.log = process.stderr.read().decode()
            assert process.wait(PATIENCE) == 0

    return serve


def causes(folder):
    shown = summary(folder)
    return {row["cause"]: row["option"] for row in shown["saved"] + shown["spent"]}


def test_a_proof_that_took_most_or_all_of_its_limit_hits_under_that_limit(serve):
    with serve("--cache", "cache") as session:
        ran = [session.ask("slow", limit).ran for limit in (0.4, 0.4, 0.25, 0.25, 0.2, 60)]
    assert ran == [True, False, True, False, True, False]


def test_failures_are_kept_and_served_only_on_request(serve, tmp_path):
    goals = [("false",), ("long",), ("hard", 0.2)]
    with serve("--cache", "cache") as session:
        assert all(session.ask(*goal).ran for goal in goals * 2)
    assert causes(tmp_path / "cache") == {"failure": "--cache-failures"}
    with serve("--cache", "cache", "--cache-failures") as session:
        cold, warm = ([session.ask(*goal) for goal in goals] for _ in range(2))
    assert [each.end for each in cold] == [(0, 0), (1, 0), (142, 0)]
    assert [vars(each) | {"ran": False} for each in cold] == list(map(vars, warm))
    assert "reused 3 answers; 3 had failed before" in session.log
    assert "failure_hit" in causes(tmp_path / "cache")
    with serve("--cache", "cache") as session:
        assert all(session.ask(*goal).ran for goal in goals)


def test_a_timeout_serves_no_higher_limit_whoever_keeps_it(serve):
    with serve("--cache", "cache", "--cache-failures") as session:
        ran = [session.ask("hard", limit).ran for limit in (0.2, 0.1, 0.3, 0.3, 0.2)]
        assert ran == [True, False, True, False, False]
        killed = [session.ask("hard too", 60, cpu) for cpu in (0.2, 0.2, 0.1, 0.3)]
    assert [each.ran for each in killed] == [True, False, False, True]
    assert {each.end for each in killed} == {(9, 1)}


def test_a_failure_never_hides_a_proof(serve):
    with serve("--cache", "cache", "--cache-failures") as session:
        assert "Valid" in session.ask("slow").said
        assert session.ask("slow", cpu=0.1).end == (9, 1)
        again = session.ask("slow")
    assert "Valid" in again.said and not again.ran


def test_a_cancel_a_crash_and_a_timeout_without_its_cpu_time_are_not_kept(serve, tmp_path):
    with serve("--cache", "cache", "--cache-failures", "--wall-factor", 1) as session:
        session.ask("starved", 0.2)
        session.ask("stuck", cpu=0.2)
        session.ask("broken")
        session.client.send(session.line("hard"))
        assert session.client.line() == "S;1"
        assert session.client.run("interrupt;1").flag == 1
    assert summary(tmp_path / "cache")["answers"] == 0
    assert {"load": "--jobs", "trouble": None}.items() <= causes(tmp_path / "cache").items()


ENDINGS = [
    ("z3 -T:5", "", "ok", "timeout", 4.9, 5, None),
    ("z3 -T:5", "", "ok", "timeout", 2, 5, Cause.LOAD),
    ("z3 -T:5", "", "ok", "timeout", 2, 2, Cause.LOAD),
    ("z3 -T:5", "", "ok", "unknown", 1, 3, None),
    ("z3 -T:5", "", "signalled", "unknown", 1, 1, Cause.LOAD),
    ("z3 -T:5", "", "signalled", "", 5, 5, Cause.TROUBLE),
    ("z3 -T:5", "", "ok", "unknown\n(:reason-unknown memout)", 1, 1, Cause.TROUBLE),
    ("z3 -T:5", "", "failed", '(error "unknown sort")\nunknown', 1, 1, Cause.TROUBLE),
    ("z3 -T:5", "", "failed", "usage: ... instead of I don't know", 1, 1, Cause.TROUBLE),
    ("z3 -t:5000", "", "ok", "unknown\nunknown", 5, 10, Cause.LOAD),
    ("z3 timeout=900", "", "ok", "unknown", 0.3, 0.9, Cause.LOAD),
    ("z3", "(set-option :timeout 900)", "ok", "unknown", 0.3, 0.9, Cause.LOAD),
    ("z3", "(set-option :timeout 900)", "ok", "unknown", 0.9, 0.9, None),
    ("cvc5 --tlimit=5000", "", "signalled", "cvc5 interrupted by timeout.", 4.9, 5, None),
    ("cvc5 --rlimit=9", "", "ok", "unknown\n(:reason-unknown resourceout)", 1, 9, None),
]


async def test_a_failure_counts_only_if_load_cannot_have_caused_it(tmp_path):
    require("z3", "cvc5")
    async with examiner(tmp_path) as examine:
        for argv, text, verdict, output, cpu, wall, cause in ENDINGS:
            task = await examine(*argv.split(), text=text + GOAL)
            result = Result(Verdict(verdict), cpu_seconds=cpu, wall_seconds=wall)
            assert why_no_failure(task, result, output.encode()) is cause, (argv, output, cpu, wall)


def test_real_provers_step_limits_and_unknowns_are_reused(tmp_path):
    require("z3", "cvc4", "eprover", "gappa")
    pigeons = [f"p{number}" for number in range(12)]
    hard = "(set-logic ALL)" + "".join(
        [f"(declare-const {each} Int)(assert (< 0 {each} 12))" for each in pigeons]
        + [f"(assert (distinct {a} {b}))" for a, b in itertools.combinations(pigeons, 2)]
    )
    (tmp_path / "a.smt2").write_text(hard + "(check-sat)")
    (tmp_path / "a.p").write_text("fof(a,conjecture,p).")
    (tmp_path / "a.gappa").write_text("{ x in [0,1] -> x >= 5 }")
    commands = ["z3;rlimit=5000;a.smt2", "cvc4;--rlimit=500;a.smt2", "eprover;a.p", "gappa;a.gappa"]
    with server(tmp_path, "--cache", "c", "--cache-failures") as (_, path), Client(path) as client:
        replies = [client.run(f"run;1;99;0;{command}") for command in commands * 2]
        said = [(each.code, each.seconds, each.path.read_text()) for each in replies]
    assert said[:4] == said[4:]
    assert [row["cause"] for row in summary(tmp_path / "c")["saved"]] == ["failure_hit"] * 4


def test_further_caches_are_read_and_never_written(serve, tmp_path):
    for name in ("one", "two"):
        with serve("--cache", name, "--cache-failures") as session:
            session.ask(name)
            session.ask("false")

    def state():
        paths = [*(tmp_path / "one").rglob("*"), *(tmp_path / "two").rglob("*")]
        return {path: path.stat().st_ctime_ns for path in paths}

    before = state()
    sources = ["--cache-from", "one", "--cache-from", "absent", "--cache-from", "two"]
    for own, kept in (([], False), (["--cache", "own"], True)):
        with serve(*own, *sources) as session:
            ran = [session.ask(goal).ran for goal in ("one", "two", "false", "new", "new")]
        assert ran == [False, False, True, True, not kept]
        assert "absent holds no proof cache" in session.log
    assert state() == before and not (tmp_path / "absent").exists()
    (tmp_path / "two").chmod(0o777)
    refusal = jobsup("serve", "why3", "-s", "s", *sources, cwd=tmp_path)
    assert (refusal.returncode, b"forge" in refusal.stderr) == (2, True)


def test_a_further_cache_that_a_check_finds_wrong_is_read_no_more(serve, tmp_path):
    with serve("--cache", "theirs") as session:
        proof = session.ask("true").said
    [entry] = (tmp_path / "theirs").glob("*/??/*")
    Cache(tmp_path / "theirs").store(entry.name, Answer(0, b"forged\n"))
    with serve("--cache", "own", "--cache-from", "theirs", "--cache-check", 1) as session:
        assert [session.ask("true").said for _ in range(2)] == [proof] * 2
    assert session.log.count("WAS WRONG") == 1 and "leave it out of --cache-from" in session.log
    assert entry.exists()
