"""The personal queue: what a submission costs as a command, and as the backlog grows."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import trio

import jobsup.queue
from jobsup import Job

from .measure import JOBSUP, Row, side_by_side, timed


@contextmanager
def paused_queue():
    with tempfile.TemporaryDirectory() as folder:
        control = f"{folder}/control"
        argv = [JOBSUP, "serve", "queue", "--state", f"{folder}/state", "--control", control]
        with subprocess.Popen(argv, stderr=subprocess.PIPE) as server:
            try:
                server.stderr.readline()
                timed([JOBSUP, "pause", "--control", control])
                yield control
            finally:
                server.terminate()


async def seconds_to_submit(queue):
    began = time.perf_counter()
    await queue.submit(Job(["true"]))
    return time.perf_counter() - began


async def costs(short_path, long_path):
    """Two servers take turns, so that a slow spell of the disk hits both."""
    short, long = await jobsup.queue.connect(short_path), await jobsup.queue.connect(long_path)
    for _ in range(9_900):
        await long.submit(Job(["true"]))
    pairs = [(await seconds_to_submit(short), await seconds_to_submit(long)) for _ in range(200)]
    return [statistics.median(column) for column in zip(*pairs, strict=True)]


def run():
    with paused_queue() as control:
        ours, bare = side_by_side(
            lambda: timed([JOBSUP, "submit", "--control", control, "--cpu", "5", "--", "true"]),
            lambda: timed([sys.executable, "-c", "pass"]),
            rounds=21,
        )
    detail = f"{1000 * ours:.0f} ms, {1000 * bare:.0f} ms"
    yield Row("jobsup submit / python -c pass", ours / bare, at_most=5, detail=detail)
    with paused_queue() as short, paused_queue() as long:
        first, later = trio.run(costs, short, long)
    detail = f"{1000 * later:.2f} ms, {1000 * first:.2f} ms"
    yield Row("submitting the 10,000th job / the first", later / first, at_most=1.2, detail=detail)
