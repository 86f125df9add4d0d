"""The real Why3 and real provers, through jobsup."""

import itertools
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.frontends.why3.client import Client, server
from tests.interop import why3
from tests.support import PATIENCE, background, jobsup, missing, require, wait_until


@pytest.fixture
def env(tmp_path):
    require("why3", "cvc4", "z3", "gappa")
    if not why3.EXAMPLES.exists():
        missing("why3-examples is not installed")
    return why3.prepare(tmp_path)


def verdicts(folder):
    lines = (folder / "why3server.log").read_text().splitlines()
    return [line.split("]: ")[1].split(":")[0] for line in lines if "[why3-" in line]


def test_a_real_proof_replays_and_again_from_a_shared_servers_cache(env, tmp_path):
    made = jobsup("why3", "libdir", "lib", "--cache", "cache", "--", "--logging", cwd=tmp_path)
    assert f"export WHY3LIB={tmp_path}/lib\n" in made.stdout.decode()
    env["WHY3LIB"] = str(tmp_path / "lib")
    replay = subprocess.run(why3.REPLAY, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert "83/83 (replay OK)" in replay.stdout + replay.stderr
    assert verdicts(tmp_path).count("ok") >= 83

    (moved := tmp_path / "moved").mkdir()
    why3.copy_proof(moved, "(* A new line. *)\n")
    with server(moved, "--cache", "../cache", "--logging") as (_, path), Client(path):
        assert jobsup("why3", "libdir", tmp_path / "lib", "--connect", path).returncode == 0
        replay = subprocess.run(why3.REPLAY, cwd=moved, env=env, capture_output=True, text=True)
    assert "83/83 (replay OK)" in replay.stdout + replay.stderr
    assert (moved / "why3server.log").read_text().count("cached: ") >= 83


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


FALSE_GOAL = """
use real.Real
goal first: forall x: real. 0.0 <= x <= 1.0 -> x <= 2.0
goal wrong: forall x: real. 0.0 <= x <= 1.0 -> x >= 5.0
"""
SESSION = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE why3session PUBLIC "-//Why3//proof session v5//EN" "why3session.dtd">
<why3session shape_version="6">
<prover id="0" name="Slow" version="1" timelimit="60" steplimit="0" memlimit="1000"/>
<prover id="1" name="Gappa" version="{}" timelimit="5" steplimit="0" memlimit="1000"/>
<file format="whyml"><path name=".."/><path name="goals.mlw"/><theory name="Top">
<goal name="first"><proof prover="0"><result status="unknown" time="30"/></proof></goal>
<goal name="wrong"><proof prover="1"><result status="unknown" time="0"/></proof></goal>
</theory></file></why3session>
"""


@pytest.mark.parametrize("how", ["cancel", "sigterm", "interrupt"])
def test_a_false_goal_that_never_ran_is_not_saved_as_proved(env, tmp_path, marker, how):
    version = subprocess.check_output([require("gappa"), "--version"], text=True).split()[1]
    (tmp_path / "goals.mlw").write_text(FALSE_GOAL)
    (session := tmp_path / "goals/why3session.xml").parent.mkdir()
    session.write_text(SESSION.format(version))
    (tmp_path / "extra.conf").write_text(
        f'[prover]\nname = "Slow"\nversion = "1"\ndriver = "z3_471"\ncommand = "sleep {marker}"\n'
    )
    control = ["--control", tmp_path / "control"]
    assert jobsup("why3", "libdir", tmp_path / "lib", "--", *control).returncode == 0
    config = tmp_path / ".why3.conf"
    config.write_text(re.sub(r"(running_provers_max =) \d+", r"\1 1", config.read_text()))
    if how == "interrupt":
        why3.interrupt_on_signal(tmp_path / "lib/why3server")

    def status():
        return json.loads(jobsup("status", "--json", *control).stdout or "{}")

    replay = ["why3", "replay", "--extra-config", "extra.conf", "--force", "goals"]
    env["WHY3LIB"] = str(tmp_path / "lib")
    with background(replay, cwd=tmp_path, env=env, stdout=subprocess.DEVNULL) as client:
        wait_until(marker.sleepers)
        [waiting] = wait_until(lambda: status().get("waiting"))
        assert "gappa" in waiting["argv"][0]
        if how == "cancel":
            for job in (waiting, *status()["jobs"]):
                assert jobsup("cancel", job["id"], *control).returncode == 0
        elif how == "sigterm":
            os.kill(status()["pid"], signal.SIGTERM)
        else:
            os.kill(int((tmp_path / "lib/relay.pid").read_text()), signal.SIGUSR1)
        client.wait(PATIENCE)
    saved = session.read_text()
    assert saved.count('status="highfailure"') == 2, saved
    assert "valid" not in saved and 'proved="true"' not in saved


def test_no_driver_takes_a_message_of_ours_for_a_proof(tmp_path):
    require("why3")
    drivers = Path(subprocess.check_output(["why3", "--print-datadir"], text=True).strip())
    text = "".join(path.read_text() for path in (drivers / "drivers").iterdir() if path.is_file())
    patterns = {each.replace("\\\\", "\\") for each in re.findall(r'(?m)^valid +"(.*)"', text)}
    assert len(patterns) > 10
    with server(tmp_path) as (_, path), Client(path) as client:
        for pattern in patterns:
            name = re.sub(r"\\b|[\\^$]", "", pattern)
            said = client.run(f"run;1;0;0;/absent/{name}/z3").path.read_text()
            assert said and not [each for each in patterns if re.search(each, said, re.MULTILINE)]


def test_a_script_from_the_first_release_still_serves(env, tmp_path):
    assert jobsup("why3", "libdir", tmp_path / "lib").returncode == 0
    (tmp_path / "lib/why3server").write_text(
        "#!/bin/sh\n# Written by `jobsup why3 libdir`.\n"
        f'exec {sys.executable} -P -m jobsup serve why3 --wall-factor 3 "$@"\n'
    )
    argv = [tmp_path / "lib/why3server", "--socket", tmp_path / "s", "--single-client", "-j", 1]
    with background(argv, cwd=tmp_path), Client(tmp_path / "s") as client:
        assert client.run("run;1;5;1000;echo;a").path.read_text() == "a\n"
    assert jobsup("why3", "libdir", tmp_path / "lib").returncode == 0


def test_libdir_refreshes_its_own_directory_and_refuses_any_other(tmp_path):
    require("why3")
    for _ in range(2):
        assert jobsup("why3", "libdir", tmp_path / "lib").returncode == 0
    assert (tmp_path / "lib/commands").is_symlink()
    refusal = jobsup("why3", "libdir", tmp_path)
    assert (refusal.returncode, os.listdir(tmp_path)) == (2, ["lib"])
    absent = jobsup("why3", "libdir", tmp_path / "new", "--why3", "no-such-why3")
    assert (absent.returncode, b"no-such-why3" in absent.stderr) == (2, True)


def test_libdirs_options_win_over_why3s_and_are_checked_at_once(tmp_path, marker):
    require("why3")
    options = ["--cache", "cache", "--", "-j", 1]
    assert jobsup("why3", "libdir", "lib", *options, cwd=tmp_path).returncode == 0
    (elsewhere := tmp_path / "tmp").mkdir()
    argv = [tmp_path / "lib/why3server", "--socket", tmp_path / "s", "--single-client", "-j", 4]
    with background(argv, cwd=elsewhere), Client(tmp_path / "s") as client:
        client.send("parallel;4", f"run;1;0;0;sleep;{marker}", "run;2;0;0;true")
        wait_until(marker.sleepers)
        client.send("interrupt;2")
        assert (client.line(), client.line()[:6]) == ("S;1", "F;2;9;")
    assert (tmp_path / "cache").is_dir()
    for bad in (["--cache-check", 1], ["--cach", "x"], ["--socket", "x"]):
        refusal = jobsup("why3", "libdir", tmp_path / "new", "--", *bad)
        assert (refusal.returncode, (tmp_path / "new").exists()) == (2, False)
