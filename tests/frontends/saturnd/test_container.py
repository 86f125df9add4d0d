"""The daemon as a container's cron: forwarded output, draining, PID 1 and an arbitrary user."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.config import Draining
from jobsup.frontends.saturnd.forward import MAX_LINE, MAX_WAITING
from jobsup.frontends.saturnd.history import read_history
from tests.frontends.saturnd.daemons import daemon_process, serve_arguments
from tests.support import JOBSUP, PATIENCE, background, jobsup, missing, require, wait_until

UNTIL_GO = "until [ -e go ]; do sleep 0.02; done"


@contextmanager
def running(folder, commands, *options, **popen):
    """A daemon that runs each command as it starts, and whose stdout is the file `out`."""
    entries = "".join(f"@reboot {command}\n" for command in commands)
    (folder / "crontab").write_text(f"HOME={folder}\n{entries}")
    with (
        open(folder / "out", "wb") as out,
        daemon_process(
            folder, "--crontab", folder / "crontab", *options, **{"stdout": out, **popen}
        ) as daemon,
    ):
        yield daemon


def verdicts(folder, id):
    with read_history(folder / "state" / "state.sqlite") as history:
        return [run.verdict for run in history.runs(id)]


def arbitrary_user(*options):
    words = [require("unshare"), "--user", "--map-user=54321", "--map-group=54321", *options]
    if subprocess.run([*words, "true"], capture_output=True).returncode:
        missing("namespaces cannot be made")
    return words


def test_lines_are_forwarded_as_they_come_and_the_history_is_kept(tmp_path):
    command = rf"printf 'a\tb\r\n\n\033[2J\377\nhal'; echo oh >&2; {UNTIL_GO}; printf f; exit 3"
    with running(tmp_path, [command], "--forward-output") as daemon:
        wait_until(lambda: (tmp_path / "out").read_text().count("\n") == 3)
        (tmp_path / "go").touch()
        daemon.wait_for_log("task 0: failed (exit code 3)")
        wait_until(lambda: verdicts(tmp_path, 0))
        assert (
            daemon.ask(wire.GetOutput(0, wire.Stream.STDOUT)).data == b"a\tb\r\n\n\033[2J\377\nhalf"
        )
    lines = re.findall(r"info saturnd.stdout \[saturnd-0]: (.*)", (tmp_path / "out").read_text())
    assert lines == ["a\tb", "", r"\x1b[2J\xff", "half"]
    started, said, ended = re.findall(r" (\S+) \[saturnd-0]: (.*)", daemon.log.read_text())
    assert started[1].startswith("task 0: started: printf")
    assert (said, ended[0]) == (("saturnd.stderr", "oh"), "saturnd")


def test_as_json_no_line_of_two_runs_is_lost_or_mixed(tmp_path):
    long = "é" * (3 * MAX_LINE) + '"<>\\'
    (tmp_path / "long").write_text(long, "utf-8")
    options = ["--forward-output", "--log-format=json"]
    with running(tmp_path, ["seq 50000", "cat long"], *options) as daemon:
        daemon.wait_for_log(': ok"', 2)
    lines = [json.loads(line) for line in (tmp_path / "out").read_text().splitlines()]
    assert {line["source"] for line in lines} == {"saturnd.stdout"}
    first, second = ([e["message"] for e in lines if e["job"] == f"saturnd-{id}"] for id in (0, 1))
    assert first == [str(number) for number in range(1, 50001)]
    assert "".join(second) == long
    log = [json.loads(line) for line in daemon.log.read_text().splitlines()]
    told = [line["message"] for line in log if line.get("job") == "saturnd-0"]
    assert told == ["task 0: started: seq 50000", "task 0: ok"]


@pytest.mark.parametrize("reader", ["stalls", "leaves"])
def test_a_bad_reader_holds_up_nothing_and_the_loss_is_told(tmp_path, reader):
    size = MAX_WAITING + (1 << 20) if reader == "stalls" else 100
    command = f"echo one; {UNTIL_GO}; head -c {size} /dev/zero | tr '\\0' x"
    ours, theirs = os.pipe()
    with open(ours, "rb") as pipe, open(theirs, "wb") as out:
        if reader == "leaves":
            pipe.close()
        with running(tmp_path, [command], "--forward-output", stdout=out) as daemon:
            if reader == "leaves":
                daemon.wait_for_log("no longer forwarding to stdout: Broken pipe")
            (tmp_path / "go").touch()
            assert wait_until(lambda: verdicts(tmp_path, 0)) == ["ok"]
            assert b"did not forward" in daemon.ask(wire.GetOutput(0, wire.Stream.STDERR)).data
            daemon.process.terminate()
            assert daemon.process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert "forward" in daemon.log.read_text().splitlines()[-1]


def test_a_drain_lets_a_run_and_its_hook_end_and_starts_nothing(tmp_path):
    commands = [f"touch began; {UNTIL_GO}; exit 3", "touch second"]
    options = ["--drain=10m", "-j1", "--on-failure", f"sleep 0.2; touch {tmp_path}/told"]
    with running(tmp_path, commands, *options) as daemon:
        wait_until((tmp_path / "began").exists)
        daemon.process.terminate()
        daemon.wait_for_log("starting nothing new")
        daemon.process.terminate()
        refused = jobsup("cron", "run", "1", "--state", tmp_path / "state")
        assert refused.returncode and b"is stopping" in refused.stderr
        (tmp_path / "go").touch()
        assert daemon.process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert (verdicts(tmp_path, 0), verdicts(tmp_path, 1)) == (["failed"], ["cancelled"])
    assert (tmp_path / "told").exists() and not (tmp_path / "second").exists()


@pytest.mark.parametrize("time", ["0.2", "10m"])
def test_a_drain_ends_with_its_time_or_with_ctrl_c(tmp_path, marker, time):
    with running(tmp_path, [f"sleep {marker}"], "--drain", time) as daemon:
        wait_until(marker.sleepers)
        daemon.process.terminate()
        daemon.wait_for_log("starting nothing new")
        if time == "10m":
            daemon.process.send_signal(signal.SIGINT)
        assert daemon.process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert verdicts(tmp_path, 0) == ["cancelled"]
    assert ("still run after" in daemon.log.read_text()) == (time == "0.2")
    assert not marker.sleepers()


async def test_what_falls_due_in_a_drain_is_left_to_the_next_daemon(daemon):
    async with daemon.running(draining=(draining := Draining())):
        id = await daemon.add("true")
        await draining.finish()
        await daemon.pass_minute()
        assert daemon.verdicts(id) == []
    async with daemon.running():
        await daemon.settle()
        assert daemon.verdicts(id) == ["ok"]


def test_serve_all_drains_too(tmp_path):
    (tmp_path / "crontab").write_text(f"HOME={tmp_path}\n@reboot touch began; {UNTIL_GO}")
    keys = 'crontab = "crontab"\nstate = "state"\npipes-dir = "pipes"\ndrain = "10m"\n'
    (tmp_path / "jobsup.toml").write_text(f"[saturnd]\n{keys}")
    with (
        open(log := tmp_path / "log", "wb") as stderr,
        background([*JOBSUP, "serve", "all"], cwd=tmp_path, stderr=stderr) as process,
    ):
        wait_until((tmp_path / "began").exists)
        process.terminate()
        wait_until(lambda: "starting nothing new" in log.read_text())
        (tmp_path / "go").touch()
        assert process.wait(PATIENCE) == 128 + signal.SIGTERM
    assert verdicts(tmp_path, 0) == ["ok"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGQUIT])
def test_as_pid_1_with_no_home_it_forwards_drains_and_stops(tmp_path, number):
    (tmp_path / "crontab").write_text(f"@reboot pwd; cd {tmp_path}; {UNTIL_GO}; echo done")
    argv = [*arbitrary_user("--pid", "--kill-child", "--mount-proc"), *JOBSUP]
    argv += [*serve_arguments(tmp_path), "--crontab=crontab", "--forward-output", "--drain=10m"]
    env = {"PATH": os.environ["PATH"], "XDG_RUNTIME_DIR": os.environ["XDG_RUNTIME_DIR"]}
    with (
        open(out := tmp_path / "out", "wb") as stdout,
        open(log := tmp_path / "log", "wb") as stderr,
        background(argv, cwd=tmp_path, env=env, stdout=stdout, stderr=stderr) as container,
    ):
        try:
            wait_until(lambda: out.read_text().endswith("[saturnd-0]: /\n"))
            [first] = psutil.Process(container.pid).children()
            first.send_signal(number)
            if drains := number == signal.SIGTERM:
                wait_until(lambda: "starting nothing new" in log.read_text())
                (tmp_path / "go").touch()
            assert container.wait(PATIENCE) == 128 + number
        finally:
            container.kill()
    assert out.read_text().endswith("[saturnd-0]: done\n") == drains
    assert verdicts(tmp_path, 0) == ["ok" if drains else "cancelled"]


@pytest.mark.parametrize("home", [None, "read-only"])
def test_with_no_usable_home_the_error_names_the_state_option(tmp_path, home):
    (tmp_path / "read-only").mkdir(0o500)
    env = {"XDG_RUNTIME_DIR": os.environ["XDG_RUNTIME_DIR"]}
    env |= {"HOME": str(tmp_path / home)} if home else {}
    argv = [*arbitrary_user(), *JOBSUP, "serve", "saturnd", "-p", "pipes"]
    done = subprocess.run(argv, cwd=tmp_path, env=env, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 2
    assert b"--state DIR" in done.stderr
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize("options", [[], ["--on-failure", "true"]])
def test_a_daemon_that_has_a_hook_does_not_advise_one(tmp_path, options):
    (tmp_path / "crontab").write_text("MAILTO=joe\n")
    with daemon_process(tmp_path, "--crontab", tmp_path / "crontab", *options) as daemon:
        assert ("--on-failure" in daemon.log.read_text()) == (not options)
