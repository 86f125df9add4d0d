"""Slots, evaluators that die, and stopping."""

import os
import signal
import sys
import time

import psutil
import pytest
import trio

import jobsup
from jobsup.base import scratch
from jobsup.core.supervisor import core_of
from jobsup.errors import JobsupError
from jobsup.frontends.turingarena import driver, sandbox, server
from jobsup.frontends.turingarena.builds import Cache
from jobsup.frontends.turingarena.config import Rules, TuringArenaConfig
from jobsup.frontends.turingarena.libraries import turingarena
from jobsup.transport.fifo import open_reader
from tests.frontends.turingarena.arena import ADD, ADD_IN_C, UNHURRIED, Problem, require_toolchain
from tests.support import PATIENCE, eventually, wait_until
from tests.support import jobsup as run_jobsup

BUSY = """
import os, subprocess
def add(a, b):
    os.makedirs("deep/er")
    os.chmod("deep", 0)
    subprocess.run(["sleep", "{}"], start_new_session=True)
"""
CALL = "with run_algorithm('busy.py') as process: process.functions.add(1, 2)"


def config(tmp_path):
    return TuringArenaConfig(
        sandbox_dir=tmp_path / "sandbox", rules=Rules(limits=jobsup.Limits(wall=100))
    )


@pytest.fixture
def local_problem(tmp_path, monkeypatch):
    """For a server inside the test's own process."""
    require_toolchain()
    monkeypatch.setenv("TURINGARENA_SANDBOX_DIR", str(tmp_path / "sandbox"))
    return Problem(tmp_path)


def test_a_second_player_compiles_while_the_first_is_alive_in_one_slot(problem):
    loop = ADD.replace("main {", "main { loop {") + "}"
    with problem.run(ADD_IN_C, loop, "one.c") as first:
        assert first.functions.add(1, 1) == 2
        with problem.run(f"{ADD_IN_C} // {problem.folder}", loop, "two.c") as second:
            sums = [player.functions.add(n, 1) for n in range(50) for player in (first, second)]
    assert sums == [n + 1 for n in range(50) for _ in range(2)]


def test_a_callback_can_call_another_submission_in_one_slot(problem):
    interface = "function f() callbacks { function g(); } main { call r = f(); write r; }"
    with (
        problem.run(ADD_IN_C) as inner,
        problem.run("def f(g): return g() + 1", interface, "s.py") as outer,
    ):
        assert outer.functions.f(callbacks=[lambda: inner.functions.add(2, 3)]) == 6


async def test_work_waits_for_a_slot_and_an_idle_submission_holds_none(local_problem, marker):
    running = local_problem.run(ADD_IN_C)
    async with jobsup.open_supervisor(parallel=1) as supervisor, trio.open_nursery() as nursery:
        await nursery.start(server.serve, core_of(supervisor), config(local_problem.folder))
        process = await trio.to_thread.run_sync(running.__enter__)
        other = await supervisor.submit(jobsup.Job(["sleep", marker.text]))
        await eventually(marker.sleepers)
        sums = []
        nursery.start_soon(
            trio.to_thread.run_sync, lambda: sums.append(process.functions.add(2, 3))
        )
        await eventually(lambda: supervisor.statistics().queued)
        assert sums == []
        other.cancel()
        assert await eventually(lambda: sums) == [5]
        await trio.to_thread.run_sync(running.__exit__, None, None, None)
        nursery.cancel_scope.cancel()


async def test_the_server_releases_everything_and_can_start_again(local_problem, supervisor):
    for _ in range(2):
        async with trio.open_nursery() as nursery:
            await nursery.start(server.serve, core_of(supervisor), config(local_problem.folder))
            assert await trio.to_thread.run_sync(local_problem.still_works)
            nursery.cancel_scope.cancel()
        assert supervisor.statistics().running == 0
        assert not list(local_problem.folder.glob("sandbox/*.pipe"))


def test_an_evaluator_killed_in_a_call_leaves_no_process_or_directory(
    problem, shared_server, marker
):
    problem.write("interface.txt", ADD)
    problem.write("busy.py", BUSY.format(marker))
    with problem.evaluator(CALL) as evaluator:
        wait_until(marker.sleepers)
        assert shared_server.directories()
        evaluator.kill()
    wait_until(lambda: not marker.sleepers() and not shared_server.directories())
    assert problem.still_works()


@pytest.mark.parametrize("fields", [1, 2, 3])
def test_an_evaluator_that_dies_in_its_handshake_gives_way(problem, shared_server, fields):
    sent = [("language_name", ""), ("source_path", "dead.c"), ("interface_path", "dead.txt")]
    for name, text in sent[:fields]:
        (shared_server.folder / f"{name}.pipe").write_text(text)
    assert problem.still_works()
    wait_until(lambda: not shared_server.directories())


async def test_an_evaluator_that_never_connects_leaves_no_directory(
    local_problem, supervisor, monkeypatch
):
    monkeypatch.setattr(driver, "CONNECT_SECONDS", 2)
    async with trio.open_nursery() as nursery:
        await nursery.start(server.serve, core_of(supervisor), config(local_problem.folder))
        folder = await trio.to_thread.run_sync(turingarena._process._handshake, b"a.c", b"i.txt")
        assert os.path.basename(folder).startswith("jobsup-ta-")
        await eventually(lambda: not os.path.exists(folder))
        nursery.cancel_scope.cancel()


async def test_the_time_to_connect_leaves_out_the_time_in_which_we_were_stopped(
    local_problem, supervisor, monkeypatch
):
    monkeypatch.setattr(driver, "CONNECT_SECONDS", 1)
    async with trio.open_nursery() as nursery:
        await nursery.start(server.serve, core_of(supervisor), config(local_problem.folder))
        folder = await trio.to_thread.run_sync(turingarena._process._handshake, b"a.c", b"i.txt")
        time.sleep(1.2)
        await trio.sleep(0.1)
        with open(open_reader(f"{folder}/driver_upward.pipe"), "rb", buffering=0) as upward:
            assert await eventually(upward.read) == b"0\n"
        nursery.cancel_scope.cancel()


def test_sigterm_ends_submissions_and_gives_the_evaluator_an_error(own_server, tmp_path, marker):
    running, problem = own_server(*UNHURRIED), Problem(tmp_path)
    problem.write("interface.txt", ADD)
    problem.write("busy.py", BUSY.format(marker))
    script = f"try:\n {CALL}\nexcept AlgorithmError as error: print(error)"
    with problem.evaluator(script) as evaluator:
        wait_until(marker.sleepers)
        running.process.terminate()
        assert running.process.wait(PATIENCE) == 128 + signal.SIGTERM
        assert evaluator.stdout.read() == b"the driver closed the connection\n"
    assert not marker.sleepers() and not running.directories()


def test_a_server_that_stops_in_a_call_sends_an_error_before_the_end(own_server, tmp_path, marker):
    running = own_server(*UNHURRIED)
    with Problem(tmp_path).connect(BUSY.format(marker), name="busy.py") as lines:
        lines.play("<0 >request >call >add >2 >0 >2 >0 >3 >1 >0")
        wait_until(marker.sleepers)
        running.process.terminate()
        lines.play("<-1 <TIME <MEMORY <MESSAGE <EOF")


def test_an_evaluator_that_cannot_be_served_reads_an_error(own_server, tmp_path):
    running, problem = own_server(*UNHURRIED), Problem(tmp_path)
    assert problem.still_works()
    wait_until(lambda: not running.directories())
    running.temporary.rmdir()
    with problem.connect(ADD_IN_C) as lines:
        lines.play("<-1 <TIME <MEMORY <MESSAGE <EOF")


def test_evaluators_can_share_a_directory_and_leak_no_descriptors(problem, shared_server):
    assert problem.still_works()
    wait_until(lambda: not shared_server.directories())
    before = psutil.Process(shared_server.process.pid).num_fds()
    script = """
for n in range(10):
    with run_algorithm('next.c') as process: print(process.functions.add(n, {}), end='')"""
    with problem.evaluator(script.format(0)) as one, problem.evaluator(script.format(-9)) as two:
        assert (one.stdout.read(), two.stdout.read()) == (b"0123456789", b"-9-8-7-6-5-4-3-2-10")
    # Idle keepers have a socket each.
    wait_until(lambda: psutil.Process(shared_server.process.pid).num_fds() <= before + 2)


@pytest.mark.skipif(sys.platform != "linux", reason="the directory is found through /proc")
def test_a_relative_path_is_resolved_against_the_evaluators_directory(problem):
    problem.write("own.c", ADD_IN_C)
    (problem.folder / "elsewhere").mkdir()
    interface = problem.write("elsewhere/interface.txt", ADD)
    script = f"""
os.path.abspath = str  # as other clients do
with run_algorithm('own.c', '{interface}') as process: print(process.functions.add(2, 3))"""
    with problem.evaluator(script) as evaluator:
        assert evaluator.stdout.read() == b"5\n"


def test_a_second_server_is_refused(shared_server):
    second = run_jobsup("serve", "turingarena", "--sandbox-dir", shared_server.folder)
    assert second.returncode == 2 and b"another server is using" in second.stderr
    assert (shared_server.folder / "language_name.pipe").is_fifo()


async def test_a_host_without_the_sandbox_is_refused(supervisor, tmp_path, monkeypatch):
    monkeypatch.setattr("jobsup.process.sandbox.sandbox_obstacle", lambda: "it needs Linux")
    with pytest.raises(JobsupError, match=r"it needs Linux.*--no-sandbox"):
        await server.serve(core_of(supervisor), config(tmp_path))
    sandbox.check_host(Rules(sandbox=False))


def test_a_scratch_directory_of_any_depth_is_removed_without_following_links(tmp_path):
    (top := tmp_path / "top").mkdir()
    (tmp_path / "kept").mkdir()
    (tmp_path / "kept" / "file").touch()
    (top / "link").symlink_to(tmp_path / "kept")
    fd = os.open(top, os.O_RDONLY)
    for _ in range(1200):
        os.mkdir("level", dir_fd=fd)
        fd, outer = os.open("level", os.O_RDONLY, dir_fd=fd), fd
        os.close(outer)
    os.fchmod(fd, 0)
    os.close(fd)
    scratch.remove_tree(top)
    assert not top.exists() and (tmp_path / "kept" / "file").exists()


def test_the_cache_drops_the_build_that_was_used_longest_ago(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("jobsup.frontends.turingarena.builds.MAX_BUILDS", 2)
    (tmp_path / "program").touch()
    (tmp_path / "program-link").symlink_to(tmp_path / "program")
    builds = Cache()
    for age, key in enumerate("ab"):
        os.utime(builds.store(key, tmp_path, ("program*",)), (age, age))
    assert os.listdir(builds.find("a")) == ["program"]
    builds.store("c", tmp_path, ())
    assert [key for key in "abc" if builds.find(key)] == ["a", "c"]
