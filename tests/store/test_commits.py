"""A commit that meets a fault of the disk."""

import errno

from jobsup import Verdict
from jobsup.base.database import Database
from jobsup.job import STDOUT
from jobsup.store.reader import read_store
from jobsup.store.record import Record
from jobsup.store.writer import open_store


async def test_one_that_got_through_and_is_tried_again_keeps_its_output(tmp_path, monkeypatch):
    faults = [OSError(errno.EIO, "Input/output error")]

    def fail_once_it_is_committed(database):
        if faults and database.total_changes:
            raise faults.pop()
        return True

    monkeypatch.setattr(Database, "is_in_place", fail_once_it_is_committed)
    async with open_store(tmp_path, persistent=True) as store:
        (output := store.new_output()).write(STDOUT, b"kept")
        store.add(Record("a", ["true"], Verdict.OK), output)
    with read_store(tmp_path) as stored:
        assert not faults and stored.output_paths(stored.find("a"))[STDOUT].read_bytes() == b"kept"
