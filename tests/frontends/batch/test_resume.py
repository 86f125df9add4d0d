"""The run directory across runs: resuming, crashes, sharing and a full disk."""

import random
import resource
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import pytest

from jobsup.store.reader import holds_results, read_store
from tests.frontends.batch.runs import json_lines, recorded, run_json, verdicts
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until

LOGGED = ["sh", "-c", 'echo "$0" >> ran; echo "$0"; test "$0" != bad -o -e fixed']


def ran():
    return Counter(Path("ran").read_text().split()) if Path("ran").exists() else Counter()


def test_resume_runs_only_what_is_new_though_the_values_are_reordered():
    run_json("--out=run", *LOGGED, ":::", "a", "b", "bad", "a", status=1)
    again = run_json("--out=run", "--resume", *LOGGED, ":::", "c", "bad", *"aaba", status=1)
    assert verdicts(again) == {"c": "ok", "a#3": "ok"}
    assert ran() == {"a": 3, "b": 1, "bad": 1, "c": 1}
    dry = jobsup("run", "--out=run", "--retry-failed", "--dry-run", *LOGGED, ":::", "a", "bad")
    assert [line.split()[-1] for line in dry.stdout.splitlines()] == [b"bad"]


def test_retry_failed_replaces_the_result_and_its_output():
    run_json("--out=run", *LOGGED, ":::", "a", "bad", status=1)
    Path("fixed").touch()
    run_json("--out=run", "--retry-failed", *LOGGED, ":::", "a", "bad")
    assert ran() == {"a": 1, "bad": 2}
    assert verdicts(recorded("run")) == {"a": "ok", "bad": "ok"}
    assert sorted(path.read_text() for path in Path("run/output").glob("*/*")) == ["a\n", "bad\n"]


def test_another_command_on_the_same_values_is_another_job():
    run_json("--out=run", "false", ":::", "a", status=1)
    run_json("--out=run", "--resume", "true", ":::", "a")
    assert verdicts(recorded("run")) == {"a": "failed", "a#2": "ok"}


def test_a_named_job_runs_again_when_its_command_has_changed():
    for word in ("old", "old", "new"):
        Path("jobs.csv").write_text(f"id,command\nx,echo {word} >> ran\n")
        run_json("--out=run", "--resume", "--file=jobs.csv")
    assert ran() == {"old": 1, "new": 1}
    assert verdicts(recorded("run")) == {"x": "ok"}


def test_an_existing_run_is_not_overwritten():
    before = run_json("--out=run", *LOGGED, ":::", "a")
    done = jobsup("run", "--out=run", *LOGGED, ":::", "a")
    assert done.returncode == 2
    assert b"already holds a run; add --resume" in done.stderr
    assert (recorded("run"), ran()) == (before, {"a": 1})


def test_a_live_run_can_be_read_but_not_shared_and_its_cancelled_jobs_resume(marker):
    script = f"test $0 = quick -o -e again || exec sleep {marker}"
    arguments = ["--out=run", "-j1", "sh", "-c", script, ":::", "quick", "slow", "queued"]
    with background([*JOBSUP, "run", "--json", *arguments], stdout=subprocess.PIPE) as process:
        assert recorded_after(process.stdout.readline()) == {"quick": "ok"}
        second = jobsup("run", "--resume", *arguments)
        assert second.returncode == 2
        assert b"another jobsup is using run" in second.stderr
    assert Counter(verdicts(recorded("run")).values()) == {"ok": 1, "cancelled": 2}
    Path("again").touch()
    assert verdicts(run_json("--resume", *arguments)) == {"slow": "ok", "queued": "ok"}


def recorded_after(line):
    """A line that has been printed is already in the run directory."""
    results = recorded("run")
    assert results == json_lines(line)
    return verdicts(results)


def test_an_interrupted_retry_keeps_the_earlier_result(marker):
    command = ["--out=run", "sh", "-c", f"test -e again && exec sleep {marker}; echo why; false"]
    before = run_json(*command, status=1)
    Path("again").touch()
    with background([*JOBSUP, "run", "--retry-failed", *command]):
        wait_until(marker.sleepers)
    assert recorded("run") == before
    assert jobsup("logs", "run", "1").stdout == b"why\n"


def stored_outputs():
    if not holds_results(Path("run")):
        return {}
    with read_store(Path("run")) as store:
        return {each.id: store.output_paths(each)[1].read_text() for each in store.records()}


def test_after_20_kills_every_job_has_one_result_and_none_recorded_ran_again():
    chance = random.Random(20)
    values = [str(number) for number in range(300)]
    # Each run has 15 more jobs, and one that holds it open until it is killed.
    script = 'test "$0" != hold || exec sleep 99; echo "$0" >> ran; echo "$0"; sleep 0.01'
    arguments = ["--out=run", "--resume", "-j3", "sh", "-c", script, ":::"]
    runs_when_recorded = {}
    for turn in range(1, 21):
        given = chance.sample(values[: 15 * turn], 15 * turn)
        with background(
            [*JOBSUP, "run", "--json", *arguments, "hold", *given], stdout=subprocess.PIPE
        ) as process:
            early = [process.stdout.readline() for _ in range(chance.randrange(15))]
            time.sleep(chance.uniform(0, 0.05 if early else 0.5))
            process.kill()
            printed = json_lines(b"".join(early) + process.stdout.read())
            assert process.wait(PATIENCE) == -signal.SIGKILL
        outputs = stored_outputs()
        assert {each["id"] for each in printed} <= set(outputs)
        assert outputs == {id: f"{id}\n" for id in outputs}
        runs = ran()
        runs_when_recorded = {id: runs[id] for id in outputs} | runs_when_recorded
    assert len(runs_when_recorded) > 100
    run_json(*arguments, *values)
    assert verdicts(recorded("run")) == dict.fromkeys(values, "ok")
    runs = ran()
    assert {id: runs[id] for id in runs_when_recorded} == runs_when_recorded
    assert len(list(Path("run/output").glob("*/*"))) == len(values)


@pytest.mark.parametrize(
    "script",
    ["test $0 != 30 || head -c 300000 /dev/zero", f"sleep 0.005 # {'long ' * 1000}"],
    ids=["output", "database"],
)
def test_a_write_that_fails_stops_the_run_and_it_resumes(script):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    arguments = ["--out=run", "--json", "-j2", "sh", "-c", script, ":::", *range(60)]
    done = jobsup("run", *arguments, preexec_fn=no_room)
    assert done.returncode == 3
    assert done.stderr.splitlines()[-1].startswith(b"jobsup: cannot write to run: ")
    assert b"Traceback" not in done.stderr
    kept = {each["id"] for each in recorded("run") if each["verdict"] == "ok"}
    assert 0 < len(kept) < 60
    rest = verdicts(run_json("--resume", *arguments))
    assert set(rest) == set(map(str, range(60))) - kept
    assert set(verdicts(recorded("run")).values()) == {"ok"}
