"""Jobs that end untidily: leftover processes, and the warning before a kill."""

import signal
import subprocess

import pytest

from jobsup import Job, Limits, Verdict
from tests.frontends.why3.client import Client, server
from tests.support import JOBSUP, PATIENCE, background, eventually, jobsup, require, wait_until
from tests.trouble.support import records, run_one


def shell(script, **limits):
    return Job(["sh", "-c", script], limits=Limits(**limits))


def test_output_through_a_tee_that_outlasts_the_script_is_whole(tmp_path):
    script = 'exec > >(tee log.$1) 2>&1; echo "result $1"'
    done = jobsup("run", require("bash"), "-c", script, "_", ":::", *range(20), cwd=tmp_path)
    assert sorted(done.stdout.decode().splitlines()) == sorted(f"result {n}" for n in range(20))
    assert done.returncode == 0 and b"leftover" not in done.stderr


@pytest.mark.parametrize("linger", ["0", "0.2"])
def test_leftovers_are_killed_counted_and_reported(tmp_path, marker, linger):
    script = f"sleep {marker} & setsid sleep {marker} & echo done"
    record, said = run_one("--linger", linger, "--out", tmp_path, "sh", "-c", script)
    assert (record["verdict"], record["leftovers"]) == ("ok", 2)
    assert "killed 2 leftover processes" in said and f"--linger {linger}s" in said
    assert records(jobsup("results", tmp_path, "--format=json").stdout) == [record]
    assert not marker.processes()


async def test_a_job_ends_as_soon_as_its_leftovers_have(supervisor):
    result = await supervisor.run(shell("(sleep 0.2; echo late) & exit 3", linger=3600))
    assert (result.exit_code, result.stdout, result.leftovers) == (3, b"late\n", 0)


@pytest.mark.parametrize(
    ("script", "limit", "verdict"),
    [
        ("yes >/dev/null", {"cpu": 0.3}, "cpu-limit"),
        ("yes", {"output": 1000}, "output-limit"),
        ("head -c 900M /dev/zero | tail", {"memory": 50 << 20}, "memory-limit"),
    ],
)
async def test_the_limits_hold_for_leftovers(supervisor, script, limit, verdict):
    assert (await supervisor.run(shell(f"{script} &", linger=99, **limit))).verdict == verdict


async def test_the_wall_limit_only_cuts_the_linger_short(supervisor, marker):
    result = await supervisor.run(shell(f"sleep {marker} & echo hi", linger=99, wall=1.5))
    assert (result.verdict, result.leftovers, result.stdout) == ("ok", 1, b"hi\n")
    assert not marker.processes()


async def test_a_job_cancelled_while_its_leftovers_work_is_no_success(supervisor, marker):
    handle = await supervisor.submit(shell(f"sleep {marker} &", linger=99))
    await eventually(lambda: [each for each in marker.sleepers() if each.parent().name() != "sh"])
    handle.cancel()
    assert ((await handle).verdict, handle.result.leftovers) == (Verdict.CANCELLED, 1)


def test_a_prover_gets_no_time_for_leftovers(tmp_path):
    with server(tmp_path) as (_, path), Client(path) as client:
        reply = client.run("run;1;0;0;sh;-c;(sleep 1 && echo unsat) &")
        assert (reply.code, reply.path.read_text()) == (0, "")


TRAP = "trap 'echo best; rm lock; exit 0' {}; touch lock; {} & wait"


@pytest.mark.parametrize(
    ("limit", "work", "verdict"),
    [("--wall=1", "sleep 99", "wall-limit"), ("--cpu=0.3", "yes >/dev/null", "cpu-limit")],
)
def test_with_grace_a_trap_runs_and_the_verdict_stays(tmp_path, limit, work, verdict):
    options = [limit, "--grace=60", "--out=run"]
    record, _ = run_one(*options, "sh", "-c", TRAP.format("TERM", work), cwd=tmp_path)
    assert (record["verdict"], record["exit_code"], record["leftovers"]) == (verdict, 0, 0)
    assert (tmp_path / "run" / record["stdout_file"]).read_text() == "best\n"
    assert not (tmp_path / "lock").exists()


def test_without_grace_there_is_no_warning(tmp_path):
    record, _ = run_one("--wall=1", "sh", "-c", TRAP.format("TERM", "sleep 99"), cwd=tmp_path)
    assert record["signal"] == signal.SIGKILL and (tmp_path / "lock").exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("j.jsonl", '{"command": "%s", "wall": 1, "grace": "1m", "stop_signal": "usr1"}'),
        ("j.toml", '[[job]]\ncommand = "%s"\nwall = 1\ngrace = 60\nstop-signal = "SIGUSR1"'),
        ("j.csv", "command,wall,grace,Stop signal\n%s,1,60,USR1"),
    ],
)
def test_job_files_take_grace_and_its_signal(tmp_path, name, text):
    (tmp_path / name).write_text(text % TRAP.format("USR1", "sleep 99"))
    record, said = run_one("--file", name, cwd=tmp_path)
    assert record["verdict"] == "wall-limit" and "best" in said


async def test_the_warning_reaches_the_whole_tree_and_the_kill_follows(supervisor, marker):
    inner = f"trap 'echo warned' HUP; sleep {marker} & while :; do sleep 0.05; done 2>&-"
    job = shell(f'setsid sh -c "{inner}" & wait', grace=1, stop_signal=signal.SIGHUP)
    handle = await supervisor.submit(job)
    await eventually(marker.sleepers)
    handle.cancel()
    assert ((await handle).verdict, handle.result.stdout) == (Verdict.CANCELLED, b"warned\n")
    assert not marker.processes()


async def test_memory_and_output_limits_cut_grace_short(supervisor):
    job = shell("trap yes TERM; sleep 99 & wait", wall=1, grace=3600, output=1000)
    result = await supervisor.run(job)
    assert (result.verdict, len(result.stdout)) == (Verdict.WALL_LIMIT, 1000)


@pytest.mark.parametrize("where", [[], ["--cluster=local"]], ids=["here", "cluster"])
def test_ctrl_c_warns_and_a_second_one_kills(tmp_path, marker, where):
    script = f"trap 'echo best; touch warned' TERM; sleep {marker} & wait; sleep {marker}"
    argv = [*JOBSUP, "run", *where, "--grace=1h", "sh", "-c", script]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with background(argv, cwd=tmp_path, **pipes) as run:
        wait_until(marker.sleepers)
        run.send_signal(signal.SIGINT)
        wait_until((tmp_path / "warned").exists)
        assert run.poll() is None
        run.send_signal(signal.SIGINT)
        out, err = run.communicate(timeout=PATIENCE)
    assert (run.returncode, out) == (130, b"best\n")
    assert b"1 cancelled" in err and b"--grace" in err
    assert not marker.sleepers()


@pytest.mark.parametrize("wrong", [{"stop_signal": "NOPE"}, {"grace": -1}, {"linger": None}])
def test_nonsense_is_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        Limits(**wrong)
