"""A proof cache as each format wrote it is read whole, and its keys still find their answers."""

import shutil

import pytest

from jobsup.frontends.why3.cache import Cache
from tests.frontends.why3.client import Client, server, summary
from tests.support import ROOT


def test_its_answer_and_counts_hold(tmp_path):
    cache = Cache(shutil.copytree(ROOT / "tests/fixtures/proof-cache-v1", tmp_path / "cache"))
    assert cache.find("ab" * 32) == (0.25, b"unsat\n")
    assert (cache.counts()["hits"], cache.counts()["misses"]) == (3, 1)


# A script's digest is the same on every machine. This one shows whether it has run.
SCRIPT = '#!/bin/sh\ntouch ran\necho "$SAYS"\nexit $CODE\n'
SMT = ';; File "a.mlw", line 4, characters 5-10\n(assert false)\n(check-sat)\n'
ANSWERS = [
    ("run", "z3;-smt2;-T:5;smt.random_seed=42;-st", ".smt2", SMT),
    ("run", "z3;-v:1", ".smt2", SMT),
    ("run", "cvc4;--stats;--tlimit=5000;--lang=smt2", ".smt2", SMT),
    ("run", "eprover;-s;-R;-xAuto;-tAuto;--cpu-limit=5;--tstp-in", ".p", "fof(a,axiom,p)."),
    ("runstdin", "gappa;-Eprecision=70", ".gappa", "{ x <= 2 }"),
    ("run", "alt-ergo;-timelimit;5", ".why", "goal g: true"),
    ("run", "alt-ergo;--timelimit;5.", ".psmt2", SMT),
    ("run", "mine;-x", ".txt", "goal"),
]
FAILURES = [("run", "alt-ergo;-steps-bound;9;-timelimit;5", ".why", "goal g: false")]


def ask(folder, requests, *options, **popen):
    for _, command, _, _ in requests:
        (program := folder / command.split(";")[0]).write_text(SCRIPT)
        program.chmod(0o755)
        options += ("--cache-prover", program)
    with server(folder, "--cache", "cache", *options, **popen) as (_, path), Client(path) as client:
        for kind, command, suffix, text in requests:
            (task := folder / f"task{suffix}").write_text(text)
            reply = client.run(f"{kind};1;21;1000;{folder}/{command};{task}")
            yield reply.code, reply.flag, reply.path.read_text()


@pytest.mark.parametrize(
    ("fixture", "requests", "reply"),
    [
        ("proof-cache-v1-keys", ANSWERS, (0, 0, "unsat\n# Proof found!\n")),
        ("proof-cache-v1-failures", FAILURES, (1, 0, "Steps limit reached: 10\n")),
    ],
)
def test_what_a_server_filed_is_still_found(tmp_path, fixture, requests, reply):
    cache = shutil.copytree(ROOT / "tests/fixtures" / fixture, tmp_path / "cache")
    for path in (cache, *cache.rglob("*")):
        path.chmod(0o755)
    before = summary(cache)
    assert list(ask(tmp_path, requests, "--cache-failures")) == [reply] * len(requests)
    after = summary(cache)
    assert not (tmp_path / "ran").exists()
    assert (after["hits"], after["misses"]) == (len(requests), len(requests))
    assert after["spent"] == before["spent"] and after["saved_seconds"] > 0
    assert bool(before["spent"]) is (requests is FAILURES)
