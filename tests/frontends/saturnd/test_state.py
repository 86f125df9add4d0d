"""What a real daemon keeps on disk, and what it refuses to start on."""

import os
import shutil
import sqlite3
import sys
from contextlib import closing

import pytest

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup.errors import InputError
from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.history import read_history
from jobsup.frontends.saturnd.store import open_store
from jobsup.frontends.saturnd.timing import Timing
from tests.frontends.saturnd.daemons import Simulation, at, create, daemon_process, serve_arguments
from tests.support import ROOT, jobsup


@pytest.fixture
def state_file(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "saturnd-v1", tmp_path / "state")
    (tmp_path / "state").chmod(0o700)
    return tmp_path / "state" / "state.sqlite"


async def test_a_version_1_file_opens_whole(supervisor, tmp_path, state_file):
    """It was killed during task 1's first run, and task 3 had been removed."""
    noon = at("2025-06-02T12:00")
    daemon = Simulation(supervisor, tmp_path, "2025-06-02T12:01:30")
    async with daemon.running(catch_up=True):
        assert (await daemon.ask(wire.List())).tasks == (
            wire.Task(0, Timing(), (b"sh", b"-c", b"printf 'out\\377'; echo err >&2; exit 3")),
            wire.Task(1, Timing.parse("1", "12"), (b"sleep", b"30")),
            wire.Task(2, Timing.parse("0", "9,14", "wed"), (b"echo", b"caf\xe9", b"")),
        )
        assert await daemon.runs(0) == [(noon, 3), (noon + 60, 3)]
        assert await daemon.runs(1) == [(noon + 60, 0xFFFF)]
        assert await daemon.runs(2) == []
        assert await daemon.ask(wire.GetOutput(0, wire.Stream.STDOUT)) == wire.Output(b"out\xff")
        assert await daemon.ask(wire.GetOutput(0, wire.Stream.STDERR)) == wire.Output(b"err\n")
        assert await daemon.ask(wire.GetOutput(2, wire.Stream.STDOUT)) is wire.Refusal.NEVER_RUN
        assert await daemon.ask(create("true")) == wire.Created(4)
    assert daemon.verdicts(0) == ["failed", "failed"]
    assert daemon.verdicts(1) == ["lost"]


def test_a_version_1_file_can_be_read_without_upgrading_it(state_file):
    before = state_file.read_bytes()
    with read_history(state_file) as history:
        assert [task.schedule for task in history.tasks()][2] == "0 9,14 * * 3"
        assert [(run.exit_code, run.cpu_seconds) for run in history.runs(0)] == [(3, None)] * 2
        assert history.output(0, None) == (b"out\xff", b"err\n")
    assert state_file.read_bytes() == before


async def test_a_version_2_file_opens_whole(supervisor, tmp_path):
    """Its crontab had these lines and a third, and ran for two minutes from noon."""
    shutil.copytree(ROOT / "tests" / "fixtures" / "saturnd-v2", tmp_path / "state")
    (tmp_path / "state").chmod(0o700)
    (crontab := tmp_path / "crontab").write_text("* * * * * cat; exit 3%in\n@daily true\n")
    daemon = Simulation(supervisor, tmp_path, "2025-06-02T12:01:30")
    async with daemon.running(crontab=crontab):
        assert await daemon.output(0) == b"in\n"
        assert await daemon.ask(create("true")) == wire.Created(4)
    with daemon.history() as history:
        tasks = {task.id: (task.kind, task.line, task.command) for task in history.tasks()}
        assert all(run.wall_seconds for run in history.runs(0))
    assert [tasks[id] for id in range(4)] == [
        ("crontab", 1, "cat; exit 3%in"),
        ("crontab", 2, "true"),
        ("crontab", None, "kill -9 $$"),
        ("cassini", None, "echo tick"),
    ]
    assert [daemon.verdicts(id) for id in range(4)] == [
        ["failed", "failed"],
        [],
        ["signalled"],
        ["ok", "ok"],
    ]


def sql(statement):
    def change(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute(statement)

    return change


def rewrite(edit):
    return lambda path: path.write_bytes(edit(path.read_bytes()))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (sql("PRAGMA user_version = 3"), "newer jobsup"),
        (sql("PRAGMA application_id = 7"), "does not hold saturnd state"),
        (sql("DROP TABLE runs"), "damaged"),
        (sql("UPDATE counter SET next_id = 1"), "damaged"),
        (sql("UPDATE tasks SET timing = 'text'"), "damaged"),
        (rewrite(lambda data: b"not a database" * 99), "damaged"),
        (rewrite(lambda data: data[: len(data) // 2]), "damaged"),
        (rewrite(lambda data: data[:-4096] + b"\xff" * 4096), "damaged"),
        (rewrite(lambda data: data.replace(b"sleep", b"sheep")), "task 1 fails its checksum"),
    ],
)
def test_damaged_or_newer_state_is_refused_untouched(state_file, spoil, cause):
    spoil(state_file)
    before = state_file.read_bytes()
    with pytest.raises(InputError, match=cause):
        open_store(state_file)
    assert state_file.read_bytes() == before
    assert os.listdir(state_file.parent) == [state_file.name]


def test_the_daemon_says_in_one_line_that_its_state_is_damaged(tmp_path, state_file):
    state_file.write_bytes(b"junk" * 999)
    done = jobsup(*serve_arguments(tmp_path))
    [line] = done.stderr.decode().splitlines()
    assert done.returncode == 2
    assert f"{state_file} is damaged" in line


def test_sqlite_can_back_up_the_state_of_a_running_daemon(tmp_path):
    with daemon_process(tmp_path) as daemon:
        daemon.ask(create("true"))
        with (
            closing(sqlite3.connect(tmp_path / "state" / "state.sqlite", timeout=0)) as live,
            closing(sqlite3.connect(tmp_path / "copy")) as copy,
        ):
            live.execute("SELECT * FROM runs")  # `backup` would wait for ever on a lock.
            live.backup(copy)
    with read_history(tmp_path / "copy") as history:
        assert [task.command for task in history.tasks()] == ["true"]


def test_removing_a_task_deletes_its_runs_and_output(state_file):
    store, _ = open_store(state_file)
    with closing(store):
        store.remove(0)
        assert (store.runs(0), store.output(0, wire.Stream.STDOUT)) == ((), None)


@pytest.mark.parametrize("victim", ["state.sqlite", "state.sqlite-wal"])
def test_nothing_is_acknowledged_once_the_state_has_been_removed(tmp_path, victim):
    with daemon_process(tmp_path) as daemon:
        id = daemon.ask(create("true")).id
        (tmp_path / "state" / victim).unlink()
        for request in (create("true"), wire.Remove(id)):
            assert isinstance(daemon.ask(request), wire.Refusal)
        daemon.process.terminate()
        assert daemon.process.wait() == 3
    assert "was removed while saturnd was using it" in daemon.log.read_text()
