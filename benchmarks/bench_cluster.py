"""`jobsup run --cluster` beside plain Dask tasks that call `subprocess.run`."""

import subprocess
import tempfile
import time
from pathlib import Path

import distributed

from tests.interop.dask_cluster import dask_cluster

from .measure import JOBSUP, Row, side_by_side, timed

JOBS = 2000


def plain_seconds(client, count):
    began = time.perf_counter()
    client.gather(
        client.map(subprocess.run, [("/bin/true", str(n)) for n in range(count)], pure=False)
    )
    return time.perf_counter() - began


def our_seconds(address, count):
    return timed([JOBSUP, "run", "--cluster", address, "/bin/true", ":::", *map(str, range(count))])


def run():
    with tempfile.TemporaryDirectory() as folder, dask_cluster(Path(folder)) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        with distributed.Client(cluster.address) as client:
            client.wait_for_workers(2)
            # A run of two jobs is taken off each, so that start-up does not count.
            ours, our_start, plain, plain_start = side_by_side(
                lambda: our_seconds(cluster.address, JOBS + 2),
                lambda: our_seconds(cluster.address, 2),
                lambda: plain_seconds(client, JOBS + 2),
                lambda: plain_seconds(client, 2),
                rounds=3,
            )
    ours, plain = 1000 * (ours - our_start) / JOBS, 1000 * (plain - plain_start) / JOBS
    detail = f"{ours:.2f} ms, {plain:.2f} ms; start-up {our_start:.2f} s"
    yield Row("time per job on 2 workers / plain Dask's", ours / plain, at_most=1.5, detail=detail)
