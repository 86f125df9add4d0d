"""Run directories with chosen contents."""

import pytest
import trio

from jobsup.store.writer import open_store


@pytest.fixture
def make_run(tmp_path):
    def make(name, records, outputs=()):
        """`outputs` maps an id to what the job wrote to stdout."""

        async def write():
            async with open_store(tmp_path / name) as store:
                for record in records:
                    output = None
                    if record.id in outputs:
                        output = store.new_output()
                        output.write(1, outputs[record.id])
                    store.add(record, output)

        trio.run(write)
        return tmp_path / name

    return make
