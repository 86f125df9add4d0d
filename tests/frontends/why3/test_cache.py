"""`jobsup serve why3 --cache`, as a client sees it."""

import json
import os
import shutil
from collections import Counter

import pytest

from jobsup.frontends.why3.cache import Cache
from jobsup.frontends.why3.entries import Answer
from tests.frontends.why3.client import Client, Gated, server
from tests.support import PATIENCE, jobsup, require, wait_until


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cached")
    options = ["--cache", "cache", "--cache-prover", "gated", "-j", 2, "--log-level", "error"]
    with server(folder, *options) as (_, path):
        yield path


@pytest.fixture
def client(path):
    with Client(path) as client:
        yield client


@pytest.fixture
def prover(tmp_path):
    return Gated(tmp_path)


def entries_of(folder):
    return set(folder.glob("*/??/*"))


def settle(client):
    """Return once the server has read all that this client has sent."""
    client.send("run;x;0;0;sleep;99", "interrupt;x")
    assert client.finished().id == "x"


def test_real_provers_answer_from_a_copy_of_the_cache_without_a_slot(tmp_path):
    require("z3", "cvc4", "cvc5", "gappa", "eprover")
    smt = "(set-logic ALL)(assert false)(check-sat)(get-info :reason-unknown)"
    tptp = "fof(a,conjecture,p=>p)."
    cases = [
        ("run", "z3;-smt2;-T:{};smt.random_seed=42;-st", ".smt2", smt),
        ("run", "cvc4;--stats;--tlimit={}000;--lang=smt2", ".smt2", smt),
        ("run", "cvc5;--stats-internal;--tlimit={}000", ".smt2", smt),
        ("run", "eprover;-s;-R;-xAuto;-tAuto;--cpu-limit={};--tstp-in", ".p", tptp),
        ("runstdin", "gappa;-Eprecision=70", ".gappa", "{ x in [0,1] -> x <= 2 }"),
    ]

    def answers(client, name, seconds):
        for kind, command, suffix, text in cases:
            (task := tmp_path / f"{name}{suffix}").write_text(text)
            client.send(f"{kind};1;99;1000;{command.format(seconds)};{task}")
            assert client.line() == "S;1"
            reply = client.finished()
            yield reply.code, reply.flag, reply.seconds, reply.path.read_text().replace(name, "")

    with server(tmp_path, "--cache", "cache") as (_, path), Client(path) as client:
        cold = list(answers(client, "why_cold", 60))
    shutil.copytree(tmp_path / "cache", tmp_path / "copy")
    with server(tmp_path, "--cache", "copy", "-j", 1) as (process, path), Client(path) as client:
        client.send("run;0;0;0;sleep;99")
        assert client.line() == "S;0"
        assert list(answers(client, "why_warm", 30)) == cold
        process.terminate()
        assert b"reused 5 answers" in process.stderr.read()
    shown = json.loads(jobsup("why3", "cache", tmp_path / "copy", "--json").stdout)
    assert (shown["answers"], shown["hits"], shown["misses"]) == (5, 5, 5)
    (notes := tmp_path / "copy/notes").write_text("mine")
    assert jobsup("why3", "cache", tmp_path / "copy", "--clear").stdout.split()[:2] == [
        b"answers",
        b"0",
    ]
    assert notes.exists() and not entries_of(tmp_path / "copy")


@pytest.mark.parametrize(
    "ending", ["exit 1", "kill -9 $$", "echo Timeout", 'echo "#" >>"$1"', "sleep 99 & :"]
)
def test_what_is_no_complete_answer_to_its_task_is_not_kept(client, prover, ending):
    for _ in range(2):
        client.run(prover.line(1, f"echo unsat; {ending}"))
    assert prover.runs() == 2


def test_a_damaged_entry_is_a_miss_and_a_slow_one_needs_a_long_limit(client, prover, path):
    folder = path.parent / "cache"
    before = entries_of(folder)
    for _ in range(2):
        client.run(prover.line(1, "echo no"))
    [entry] = entries_of(folder) - before
    entry.write_bytes(b"")
    assert client.run(prover.line(1, "echo no")).path.read_text() == "no\n"
    assert prover.runs() == 2
    Cache(folder).store(entry.name, Answer(40, b"slow\n"))
    assert client.run(prover.line(1, "echo no", seconds=500)).seconds == 40
    assert client.run(prover.line(1, "echo no", seconds=50)).path.read_text() == "no\n"


def test_identical_requests_at_once_run_once(client, prover, path):
    with Client(path) as other:
        client.send(*(prover.line(id, 'gate; echo "$1"; exit 3') for id in (1, 2)))
        other.send(prover.line(3, 'gate; echo "$1"; exit 3'))
        settle(client)
        settle(other)
        prover.open()
        for reply in (client.finished(), client.finished(), other.finished()):
            assert (reply.code, reply.flag) == (3, 0)
            assert reply.path.read_text() == f"{prover.task(reply.id)}\n"
    assert prover.runs() == 1


@pytest.mark.parametrize("how", ["interrupt", "leave"])
def test_the_twin_of_a_cancelled_request_runs_in_its_own_right(client, prover, path, how):
    task = "echo unsat; gate; exit 3"
    with Client(path) as first:
        first.send(prover.line(1, task))
        wait_until(prover.runs)
        client.send(prover.line(2, task), prover.line(3, task))
        gone = client.run("interrupt;3")
        assert (gone.id, gone.code, gone.flag, gone.path.read_text()) == ("3", 9, 1, "")
        if how == "interrupt":
            assert first.run("interrupt;1").flag == 1
    wait_until(lambda: prover.runs() == 2)
    prover.open()
    assert client.finished()[:2] == ("2", 3)


def test_a_twin_does_not_wait_behind_another_clients_backlog(client, prover, path):
    with Client(path) as busy:
        busy.send(*(f"run;{id};0;0;sleep;99" for id in range(4)), prover.line(9, "exit 3"))
        settle(busy)
        client.send(prover.line(1, "exit 3"))
        settle(client)
        assert busy.run("interrupt;0").id == "0"
        assert (client.finished().code, busy.finished()[:2]) == (3, ("9", 3))
    assert prover.runs() == 1


def test_a_stopping_server_answers_twins_as_killed(tmp_path, prover):
    options = ["--cache", "cache", "--cache-prover", "gated"]
    with server(tmp_path, *options) as (process, path), Client(path) as client:
        client.send(*(prover.line(id, "gate") for id in range(3)))
        settle(client)
        process.terminate()
        assert {(each.code, each.flag) for each in (client.finished() for _ in range(3))} == {
            (9, 1)
        }
        assert b"Traceback" not in process.stderr.read()
    assert not entries_of(tmp_path / "cache")


def test_a_check_gives_the_true_answer_and_reports_a_wrong_entry(tmp_path):
    require("z3")
    (task := tmp_path / "a.smt2").write_text("(check-sat)")
    options = ["--cache", "cache", "--cache-check", 1, "--single-client"]
    with server(tmp_path, *options) as (process, path):
        with Client(path) as client:
            for _ in range(2):
                client.run(f"run;1;0;0;z3;-st;{task}")
            [entry] = entries_of(tmp_path / "cache")
            Cache(tmp_path / "cache").store(entry.name, Answer(0, b"unsat\n"))
            assert client.run(f"run;1;0;0;z3;-st;{task}").path.read_text().startswith("sat\n")
        assert process.stderr.read().count(b"WAS WRONG") == 1
        assert process.wait(PATIENCE) == 0
    shown = jobsup("why3", "cache", tmp_path / "cache", "--json")
    counts = json.loads(shown.stdout)
    assert (shown.returncode, counts["checked"], counts["differences"]) == (1, 2, 1)
    assert not entry.exists()


def test_a_server_keeps_the_size_bound_and_drops_the_least_used(tmp_path, prover):
    cache = Cache(tmp_path / "cache")
    keys = [f"{number:064x}" for number in range(20)]
    for age, key in enumerate(keys):
        cache.store(key, Answer(0, os.urandom(1000)))
        os.utime(next(cache.folder.glob(f"*/*/{key}")), (age, age))
    cache.mark_used(keys[0])
    options = ["--cache", "cache", "--cache-prover", "gated", "--cache-size", "60K"]
    with server(tmp_path, *options) as (_, path), Client(path) as client:
        client.run(prover.line(1, "echo unsat"))
    assert 42_000 < sum(cache.sizes()) <= 60 << 10
    assert [bool(cache.find(key)) for key in (keys[0], keys[1], keys[-1])] == [True, False, True]


@pytest.mark.parametrize("damage", [b"", b"[1]", b'{"hits": "x"}', b"\xff", b"[" * 4000])
def test_damaged_counts_start_again(tmp_path, damage):
    (cache := Cache(tmp_path)).create()
    (tmp_path / "answers-v1/counts.json").write_bytes(damage)
    cache.add_counts(Counter(hits=2))
    assert cache.counts()["hits"] == 2


def test_a_cache_that_anyone_can_write_is_refused_but_why3_is_still_served(tmp_path):
    (tmp_path / "open").mkdir()
    (tmp_path / "open").chmod(0o777)
    refusal = jobsup("serve", "why3", "-s", "s", "--cache", "open", cwd=tmp_path)
    assert (refusal.returncode, b"forge" in refusal.stderr) == (2, True)
    with server(tmp_path, "--cache", "open", "--single-client") as (process, path):
        with Client(path) as client:
            assert client.run("run;1;0;0;true").code == 0
        assert b"without a cache" in process.stderr.read()


@pytest.mark.parametrize("moved", ["link", "folder"])
def test_a_prover_that_is_swapped_while_queued_and_back_while_it_runs_is_not_cached(
    tmp_path, prover, moved
):
    for build, said in (("real", "sat"), ("other", "unsat")):
        (tmp_path / build).mkdir()
        text = prover.program.read_text() + f"echo {said}\n"
        (tmp_path / build / "gated").write_text(text)
        (tmp_path / build / "gated").chmod(0o755)
    prover.program = tmp_path / "bin/gated"

    def swap():
        os.rename(tmp_path / "bin", tmp_path / "aside")
        os.rename(tmp_path / "spare", tmp_path / "bin")
        os.rename(tmp_path / "aside", tmp_path / "spare")

    place = os.symlink if moved == "link" else os.rename
    place(tmp_path / "real", tmp_path / "bin")
    place(tmp_path / "other", tmp_path / "spare")
    options = ["--cache", "cache", "--cache-prover", "gated", "-j", 1]
    with server(tmp_path, *options) as (_, path), Client(path) as client:
        client.send("run;0;0;0;sleep;99", prover.line(1, "gate"))
        settle(client)
        swap()
        client.send("interrupt;0")
        assert client.finished().id == "0"
        wait_until(prover.runs)
        swap()
        prover.open()
        assert client.finished().path.read_text() == "unsat\n"
        assert client.run(prover.line(2, "gate")).path.read_text() == "sat\n"


def test_the_bound_is_on_the_disk_that_the_cache_takes(tmp_path):
    cache, bound = Cache(tmp_path / "cache"), 2 << 20
    added = sum(cache.store(os.urandom(32).hex(), Answer(0.1, b"unsat\n")) for _ in range(1000))

    def taken():
        return sum(512 * path.stat().st_blocks for path in cache.folder.glob("*/**/*"))

    assert added >= taken() > bound
    assert bound >= cache.trim(bound) >= taken() > bound / 2
