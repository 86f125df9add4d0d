"""A run directory among readers, other writers, other hosts, and people who tidy up."""

import errno
import fcntl
import json
import os
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path, PureWindowsPath

import pytest
import trio

from jobsup.base.database import Schema, file_uri, open_database
from jobsup.errors import InputError, JobsupError
from jobsup.job import Verdict
from jobsup.store import claim
from jobsup.store.reader import read_store
from jobsup.store.record import Record
from jobsup.store.writer import open_store
from tests.support import JOBSUP, PATIENCE, background, jobsup, missing, require, wait_until


def stored(directory):
    with read_store(directory) as store:
        return {each.id: store.output_paths(each)[1].read_text() for each in store.records()}


async def add(store, id):
    output, safe = store.new_output(), trio.Event()
    output.write(1, f"{id}\n".encode())
    store.add(Record(id, ["x"], Verdict.OK), output, then=lambda _: safe.set())
    await safe.wait()


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@contextmanager
def mounted(folder, place, *options):
    place.mkdir()
    with background(
        [require("bindfs"), "-f", "--no-allow-other", *options, folder, place]
    ) as bindfs:
        wait_until(lambda: place.is_mount() or bindfs.poll() is not None)
        if not place.is_mount():
            missing("bindfs cannot mount here")
        yield place


@pytest.fixture
def two_hosts(tmp_path):
    """Two mounts of one folder, each with locks of its own."""
    (shared := tmp_path / "shared").mkdir()
    with mounted(shared, tmp_path / "here") as here, mounted(shared, tmp_path / "there") as there:
        yield here / "run", there / "run"


def test_a_reader_and_a_second_writer_on_another_host_then_sigkill_lose_nothing(
    two_hosts, tmp_path
):
    here, there = two_hosts
    script = f"until test $0 -le 7 -o -e {tmp_path}/go -a $0 -le 14 -o -e {tmp_path}/end; do "
    command = ["--json", "-j1", "sh", "-c", script + 'sleep 0.05; done; echo "$0"', ":::"]
    command += map(str, range(1, 17))
    with background([*JOBSUP, "run", "--out", here, *command], stdout=subprocess.PIPE) as run:
        printed = [run.stdout.readline() for _ in range(7)]
        assert jobsup("results", there, "--format=json").stdout == b"".join(printed)
        for pausing in (signal.SIGSTOP, signal.SIGCONT):
            run.send_signal(pausing)
            second = jobsup("run", "--resume", "--out", there, *command)
            assert second.returncode == 2
            assert f"another jobsup is using {there} (pid {run.pid} " in second.stderr.decode()
        (tmp_path / "go").touch()
        printed += [run.stdout.readline() for _ in range(7)]
        run.kill()
        run.wait(PATIENCE)
    assert stored(here) == {str(number): f"{number}\n" for number in range(1, 15)}
    (tmp_path / "end").touch()
    rest = jobsup("run", "--resume", "--out", there, *command)
    assert [json.loads(line)["id"] for line in rest.stdout.splitlines()] == ["15", "16"]
    assert len(stored(there)) == 16


async def test_a_silent_writer_is_taken_over_and_does_no_harm_when_it_wakes(two_hosts, monkeypatch):
    here, there = two_hosts
    with pytest.raises(JobsupError, match="taken over"):
        monkeypatch.setattr(claim.Claim, "keep_renewed", lambda _: trio.sleep_forever())
        monkeypatch.setattr(claim, "TOUCH_SECONDS", 0.05)
        monkeypatch.setattr(claim, "ABANDONED_SECONDS", 0.2)
        async with open_store(here) as sleeper:
            await add(sleeper, "before")
            async with open_store(there) as successor:
                await add(successor, "after")
            await add(sleeper, "too late")
    assert stored(there.parent.parent / "shared/run") == {"before": "before\n", "after": "after\n"}


async def test_a_host_that_remembers_smaller_files_loses_nothing(tmp_path):
    (shared := tmp_path / "shared").mkdir()
    with mounted(shared, tmp_path / "there", "-o", "attr_timeout=60") as there:
        async with open_store(shared) as store:
            await add(store, "first")
            assert len(stored(there)) == 1
            store.add(Record("large", ["x" * 100_000], Verdict.OK))
            await add(store, "last")
        async with open_store(there) as store:
            assert [each.id for each in store.committed.records()] == ["first", "large", "last"]


async def test_a_copy_of_a_live_run_opens_and_readers_leave_it_as_it_is(tmp_path):
    async with open_store(tmp_path / "run") as store:
        await add(store, "a")
        copy = shutil.copytree(tmp_path / "run", tmp_path / "copy")
    (copy / "results.sqlite-shm").unlink(missing_ok=True)
    assert (copy / "results.sqlite-wal").stat().st_size
    for directory in (copy, tmp_path / "run"):
        before = contents(directory), directory.stat().st_mtime_ns
        assert stored(directory) == {"a": "a\n"}
        assert (contents(directory), directory.stat().st_mtime_ns) == before


@pytest.mark.parametrize("victim", ["", "results.sqlite", "results.sqlite-wal"])
async def test_no_result_is_announced_once_its_place_is_gone(tmp_path, victim):
    announced = []
    with pytest.raises(JobsupError, match="removed"):
        async with open_store(tmp_path / "run") as store:
            await add(store, "a")
            (os.unlink if victim else shutil.rmtree)(tmp_path / "run" / victim)
            store.add(Record("b", ["x"], Verdict.OK), then=announced.append)
    assert not announced


@pytest.mark.parametrize("script", ["rm -rf d", "rm -rf d; echo $0", "rm -rf d; sleep 99"])
def test_removing_the_directory_during_a_run_is_status_3(tmp_path, script):
    done = jobsup("run", "--out=d", "-j1", "sh", "-c", script, ":::", *"12345", cwd=tmp_path)
    assert done.returncode == 3
    assert b"cannot keep results in d: while jobsup was using it, it was removed" in done.stderr
    assert not (tmp_path / "d").exists()


async def test_output_that_is_removed_half_way_does_not_pass_for_the_whole(tmp_path):
    async with open_store(tmp_path) as store:
        output = store.new_output()
        output.write(1, b"first")
        shutil.rmtree(tmp_path / "output")
        with pytest.raises(FileNotFoundError):
            output.write(1, b"second")


def without_tables(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA journal_mode = WAL")


@pytest.mark.parametrize("spoil", [lambda path: os.truncate(path, 0), without_tables, Path.unlink])
async def test_output_is_not_deleted_when_its_results_are_gone(tmp_path, spoil):
    async with open_store(tmp_path) as store:
        await add(store, "a")
    spoil(tmp_path / "results.sqlite")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"is damaged|in the way"):
        async with open_store(tmp_path):
            pass
    with pytest.raises(InputError):
        stored(tmp_path)
    assert contents(tmp_path) == before


async def test_output_is_kept_when_the_log_was_left_out_of_a_copy(tmp_path):
    async with open_store(tmp_path / "run") as store:
        await add(store, "a")
        left_out = shutil.ignore_patterns("*-wal", "writer.*")
        copy = shutil.copytree(tmp_path / "run", tmp_path / "copy", ignore=left_out)
    async with open_store(copy) as store:
        await add(store, "b")
    assert sorted(path.read_text() for path in copy.glob("output/*/*")) == ["a\n", "b\n"]


async def test_a_file_system_without_locks_is_named(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.raises(JobsupError, match=f"cannot lock {tmp_path}/lock: No locks available; "):
        async with open_store(tmp_path):
            pass


def test_every_database_asks_for_a_full_sync_and_takes_a_unc_path(tmp_path):
    schema = Schema("a test", 1, ["CREATE TABLE a (b)"])
    with closing(open_database(tmp_path / "a?#%.sqlite", schema)) as connection:
        assert connection.execute("PRAGMA fullfsync").fetchone() == (1,)
    assert file_uri(PureWindowsPath(r"\\host\share\a b")) == "file:////host/share/a%20b"
    assert file_uri(PureWindowsPath(r"C:\a")) == "file:///C:/a"


def test_on_a_local_disk_sqlite_itself_can_follow_a_run(tmp_path, marker):
    argv = [*JOBSUP, "run", "--json", "--out", tmp_path, "--", "sleep", ":::", "0", marker]
    with background(argv, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        with closing(sqlite3.connect(tmp_path / "results.sqlite")) as outside:
            assert outside.execute("SELECT verdict FROM results").fetchall() == [("ok",)]
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 130
    assert len(jobsup("results", "--format", "json", tmp_path).stdout.splitlines()) == 2


async def test_a_claim_from_before_a_reboot_is_taken_over_at_once(tmp_path, monkeypatch):
    async with open_store(tmp_path) as store:
        await add(store, "before")
        [ours] = tmp_path.glob("writer.*")
    left = tmp_path / ("writer.other.boot." + ours.name.split(".", 3)[3])
    left.touch()
    os.utime(left, (0, 0))
    monkeypatch.setattr(claim, "TOUCH_SECONDS", 10 * PATIENCE)
    with trio.fail_after(PATIENCE):
        async with open_store(tmp_path) as store:
            assert not store.was_empty and not left.exists()


def test_a_job_whose_result_could_not_be_kept_is_not_called_unstarted(tmp_path):
    done = jobsup("run", "--out", "run", "--", "rm", "-r", "run", cwd=tmp_path)
    assert (done.returncode, b"1 not recorded\n" in done.stderr) == (3, True), done.stderr


async def test_a_writer_that_starts_during_a_read_does_not_spoil_it(tmp_path):
    async with open_store(tmp_path) as store:
        await add(store, "first")
    with read_store(tmp_path) as reader:
        async with open_store(tmp_path) as store:
            await add(store, "second")
        assert [each.id for each in reader.records()] == ["first"]
