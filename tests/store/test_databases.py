"""Stored state on a host that is unusual, failing or shared."""

import errno
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
import trio

from jobsup.base import database
from jobsup.errors import JobsupError
from jobsup.store.writer import open_store
from tests.frontends.batch.runs import recorded
from tests.store.test_sharing import add, contents, stored
from tests.support import JOBSUP, PATIENCE, background


async def test_an_sqlite_without_its_optional_parts_serves(tmp_path, monkeypatch):
    def connect(*arguments, **options):
        connection = real(*arguments, **options)
        connection.set_trace_callback(statements.append)
        return connection

    real, statements = sqlite3.connect, []
    monkeypatch.setattr(sqlite3, "connect", connect)
    for name in ("serialize", "deserialize"):
        monkeypatch.setattr(database.Database, name, None, raising=False)
    async with open_store(tmp_path) as store:
        await add(store, "a")
        await add(store, "b")
        await store.remove(["a"])
    database.replace_with_copy(tmp_path / "results.sqlite")
    assert stored(tmp_path) == {"b": "b\n"}
    assert statements and not [each for each in statements if "json_" in each]


LARGE = """
import os, resource, sys
from pathlib import Path
from jobsup.base.database import Schema, open_database, read_database
path, schema = Path(sys.argv[1]), Schema("a test", 1, ["CREATE TABLE a (b)"])
if not path.exists():
    connection = open_database(path, schema)
    connection.executescript("PRAGMA synchronous = OFF; PRAGMA wal_autocheckpoint = 20000")
    for _ in range(150): connection.execute("INSERT INTO a VALUES (zeroblob(1 << 20))")
    os._exit(0)
resource.setrlimit(resource.RLIMIT_DATA, (50 << 20, 50 << 20))
with read_database(path, schema) as reader:
    print(*reader.execute("SELECT count(*) FROM a").fetchone())
print(*open_database(path, schema, verify=True).execute("SELECT count(*) FROM a").fetchone())
"""


def test_a_file_and_a_log_that_are_larger_than_memory_open_after_a_crash(tmp_path):
    argv = [sys.executable, "-c", LARGE, path := tmp_path / "large.sqlite"]
    subprocess.run(argv, check=True)
    assert min(path.stat().st_size, Path(f"{path}-wal").stat().st_size) > 60 << 20
    assert subprocess.run(argv, stdout=subprocess.PIPE, check=True).stdout == b"150\n150\n"
    path.unlink()


@pytest.mark.parametrize("named", ["run/results.sqlite", "run/results.sqlite-shm"])
def test_a_job_may_name_the_database_while_sqlite_reads_along(tmp_path, named):
    script = "test $1 = 1 || until test -e go; do sleep 0.02; done"
    argv = [*JOBSUP, "run", "--json", "--out=run", "-j1", "sh", "-c", script, named, ":::", *"123"]
    with background(argv, cwd=tmp_path, stdout=subprocess.PIPE) as run:
        run.stdout.readline()
        with closing(sqlite3.connect(tmp_path / "run/results.sqlite")) as outside:
            assert outside.execute("SELECT count(*) FROM results").fetchone() == (1,)
        (tmp_path / "go").touch()
        assert run.wait(PATIENCE) == 0
    assert len(recorded(tmp_path / "run")) == 3


async def test_a_database_that_cannot_be_looked_at_is_not_replaced(tmp_path, monkeypatch):
    def stat(path, **options):
        if str(path).endswith("results.sqlite"):
            raise OSError(errno.EIO, "Input/output error")
        return real(path, **options)

    async with open_store(tmp_path) as store:
        await add(store, "a")
    before, real = contents(tmp_path), os.stat
    with (
        monkeypatch.context() as patch,
        pytest.raises((JobsupError, OSError), match="output error"),
    ):
        patch.setattr(os, "stat", stat)
        patch.setattr(Path, "exists", os.path.exists)  # as from Python 3.14
        patch.setattr("jobsup.store.writer._make_directory", lambda _: None)
        async with open_store(tmp_path):
            pass
    assert contents(tmp_path) == before


async def test_a_refused_file_keeps_its_log(tmp_path):
    async with open_store(tmp_path) as store:
        await add(store, "a")
        script = "cp results.sqlite other.sqlite; cp results.sqlite-wal other.sqlite-wal"
        await trio.run_process(["sh", "-c", script], cwd=tmp_path)
    before = contents(tmp_path)
    with pytest.raises(JobsupError, match="does not hold"):
        database.open_database(tmp_path / "other.sqlite", database.Schema("a test", 1, [""]))
    assert contents(tmp_path) == before
