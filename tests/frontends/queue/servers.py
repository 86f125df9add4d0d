"""A real `jobsup serve queue`, and quick ways to talk to it."""

from contextlib import contextmanager

import anyio

import jobsup.queue
from jobsup import Job
from jobsup.control import blocking
from tests.support import JOBSUP, background, wait_until


@contextmanager
def server(state, slots=1):
    with background([*JOBSUP, "serve", "queue", "--state", state, "-j", slots]) as process:
        wait_until(lambda: blocking.running("submit"))
        process.queue = anyio.run(jobsup.queue.connect)
        yield process


def submit(process, *argv, after=(), **settings):
    return anyio.run(lambda: process.queue.submit(Job([*map(str, argv)], **settings), after=after))


def verdicts(process, *ids):
    return [anyio.run(process.queue.wait, id).verdict for id in ids]


def ask(command, **arguments):
    return blocking.ask(None, command, arguments)


def parts(command, **arguments):
    with blocking.connect(None) as connection:
        return list(connection.parts(command, **arguments))


def states():
    return {job["id"]: job["verdict"] or job["state"] for job in parts("list")}


def gated(gate, then="true"):
    """A command that goes on once the file `gate` exists."""
    return "sh", "-c", f"until test -e {gate}; do sleep 0.02; done; {then}"
