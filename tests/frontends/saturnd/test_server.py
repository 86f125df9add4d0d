"""`jobsup serve saturnd` as a program: its directories, its options and its ends."""

import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.client import ask
from jobsup.frontends.saturnd.paths import default_pipes_directory
from jobsup.frontends.saturnd.timing import Timing
from tests.frontends.saturnd.daemons import create, daemon_process, new_store, serve_arguments
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until


def refusal(*arguments):
    done = jobsup(*arguments)
    [line] = done.stderr.decode().splitlines()
    assert done.returncode == 2
    return line


def test_the_default_pipes_directory_is_the_one_that_clients_use(monkeypatch):
    monkeypatch.setenv("TMPDIR", "/elsewhere")
    monkeypatch.setenv("USER", "someone-else")
    named = subprocess.run(["id", "-un"], capture_output=True, text=True)
    user = "someone-else" if named.returncode else named.stdout.strip()  # An id may have no name.
    assert default_pipes_directory() == Path(f"/tmp/{user}/saturnd/pipes")


@pytest.mark.skipif(sys.platform != "linux", reason="the state directory is XDG's")
def test_state_is_private_in_the_users_directory_and_terminate_exits_0(tmp_path):
    with background([*JOBSUP, "serve", "saturnd", "-p", tmp_path]) as process:
        wait_until((tmp_path / "saturnd-reply-pipe").exists)
        assert ask(tmp_path, wire.Terminate()) == wire.Done()
        assert process.wait(PATIENCE) == 0
    state = Path(os.environ["XDG_STATE_HOME"], "jobsup", "saturnd", "state.sqlite")
    for path in (state, state.parent, *tmp_path.glob("*-pipe")):
        assert not stat.S_IMODE(path.stat().st_mode) & 0o077


def test_a_second_daemon_on_the_same_pipes_or_state_is_refused(tmp_path):
    with daemon_process(tmp_path) as daemon:
        for option, taken in (("--state", "pipes"), ("-p", "state")):
            line = refusal(*serve_arguments(tmp_path), option, tmp_path / "other")
            assert f"another saturnd is using {tmp_path / taken}" in line
        assert daemon.ask(create("true")) == wire.Created(0)
        daemon.process.terminate()
        assert daemon.process.wait(PATIENCE) == 128 + signal.SIGTERM


def test_a_pipes_directory_that_others_can_write_to_is_refused(tmp_path):
    (tmp_path / "pipes").mkdir()
    (tmp_path / "pipes").chmod(0o777)
    assert "other users can write" in refusal(*serve_arguments(tmp_path))


def test_a_pipes_directory_of_another_user_is_refused(tmp_path):
    if os.geteuid():
        pytest.skip("only root can give a directory away")
    (tmp_path / "pipes").mkdir(0o700)
    os.chown(tmp_path / "pipes", 12345, -1)
    assert "belongs to another user" in refusal(*serve_arguments(tmp_path))


def test_a_file_in_place_of_a_pipe_is_refused_and_kept(tmp_path):
    (tmp_path / "pipes").mkdir(0o700)
    (path := tmp_path / "pipes" / "saturnd-reply-pipe").write_text("mine")
    assert "is not a FIFO" in refusal(*serve_arguments(tmp_path))
    assert path.read_text() == "mine"


def test_catch_up_and_limits_come_from_the_options_and_the_environment_is_passed_on(tmp_path):
    not_now = Timing.parse("0", str((time.localtime().tm_hour + 12) % 24))
    with new_store(tmp_path) as store:
        store.create(create("sh", "-c", "yes $GREETING", timing=not_now), 0)
    options = ["--catch-up", "--output-limit", "1K"]
    with daemon_process(tmp_path, *options, env=os.environ | {"GREETING": "hello"}) as daemon:
        [run] = wait_until(lambda: daemon.ask(wire.GetRuns(0)).runs)
        assert run.exit_code == 0xFFFF
        assert daemon.ask(wire.GetOutput(0, wire.Stream.STDOUT)).data == (b"hello\n" * 200)[:1024]
        assert "task 0: output-limit" in daemon.log.read_text()


def test_a_task_and_an_entry_run_on_the_real_clock(tmp_path):
    (tmp_path / "crontab").write_text("* * * * * cat%tock")
    with daemon_process(tmp_path, "--crontab", tmp_path / "crontab") as daemon:
        minute = (int(time.time()) // 60 + 1) * 60
        daemon.ask(create("echo", "tick", timing=Timing()))
        time.sleep(max(0, minute - time.time()))
        # The minute may have turned while the task was being created.
        run, *_ = wait_until(lambda: daemon.ask(wire.GetRuns(1)).runs, 60 + PATIENCE)
        assert minute <= run.time <= time.time()
        assert run.exit_code == 0
        assert daemon.ask(wire.GetOutput(1, wire.Stream.STDOUT)) == wire.Output(b"tick\n")
        wait_until(
            lambda: daemon.ask(wire.GetOutput(0, wire.Stream.STDOUT)) == wire.Output(b"tock\n")
        )
