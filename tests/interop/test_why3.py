"""The real Why3 and real provers, through jobsup."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.interop import why3
from tests.support import jobsup, missing, require


@pytest.fixture
def env(tmp_path):
    require("why3", "cvc4", "z3")
    if not why3.EXAMPLES.exists():
        missing("why3-examples is not installed")
    return why3.prepare(tmp_path)


def verdicts(folder):
    lines = (folder / "why3server.log").read_text().splitlines()
    return [line.split("]: ")[1].split(":")[0] for line in lines if "[why3-" in line]


def test_a_real_proof_replays(env, tmp_path):
    made = jobsup("why3", "libdir", "lib", "--", "--logging", cwd=tmp_path)
    assert f"export WHY3LIB={tmp_path}/lib\n" in made.stdout.decode()
    env["WHY3LIB"] = str(tmp_path / "lib")
    replay = subprocess.run(why3.REPLAY, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "83/83 (replay OK)" in replay.stdout + replay.stderr
    assert verdicts(tmp_path).count("ok") >= 83


@pytest.mark.parametrize(
    ("prover", "options", "verdict"),
    [
        ("z3 -smt2 %f", [], "cpu-limit"),
        ("sleep 99", ["--wall-factor", "1.5"], "wall-limit"),
    ],
)
def test_a_goal_that_runs_out_of_time_shows_as_timeout(env, tmp_path, prover, options, verdict):
    # With no time flag in its command, only the server can stop the prover.
    (tmp_path / "extra.conf").write_text(
        f'[prover]\nname = "Slow"\nversion = "1"\ndriver = "z3_471"\ncommand = "{prover}"\n'
    )
    # Twenty pigeons do not fit in nineteen holes, which a solver finds out by trying.
    pigeons = [f"p{number}" for number in range(20)]
    claims = [f"0 <= {pigeon} < 19" for pigeon in pigeons]
    claims += [f"{one} <> {other}" for one, other in itertools.combinations(pigeons, 2)]
    (tmp_path / "hard.mlw").write_text(
        f"use int.Int\ngoal g: forall {' '.join(pigeons)}: int. {' -> '.join(claims)} -> false\n"
    )
    # `why3 prove` 1.5 ignores WHY3LIB, so a copy gets our directory written over its own.
    stock = subprocess.check_output(["why3", "--print-libdir"], env=env).strip()
    with tempfile.TemporaryDirectory(dir="/tmp", prefix="w") as libdir:
        assert jobsup("why3", "libdir", libdir, "--", "--logging", *options).returncode == 0
        program = Path(shutil.which("why3")).read_bytes()
        copy = tmp_path / "why3"
        copy.write_bytes(program.replace(stock, os.fsencode(libdir).ljust(len(stock), b"/")))
        copy.chmod(0o755)
        argv = [copy, "prove", "--extra-config", "extra.conf", "-P", "Slow", "-t", "1", "hard.mlw"]
        proof = subprocess.run(argv, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "Timeout" in proof.stdout, proof
    assert verdicts(tmp_path) == [verdict]


def test_libdir_refreshes_its_own_directory_and_refuses_any_other(tmp_path):
    require("why3")
    for _ in range(2):
        assert jobsup("why3", "libdir", tmp_path / "lib").returncode == 0
    assert (tmp_path / "lib/commands").is_symlink()
    refusal = jobsup("why3", "libdir", tmp_path)
    assert (refusal.returncode, os.listdir(tmp_path)) == (2, ["lib"])
    absent = jobsup("why3", "libdir", tmp_path / "new", "--why3", "no-such-why3")
    assert (absent.returncode, b"no-such-why3" in absent.stderr) == (2, True)
