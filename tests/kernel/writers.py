"""In the guest: a batch, the queue and saturnd write to /disks, and say what they acknowledged."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import trio

from jobsup import Job, queue
from jobsup.errors import InputError
from jobsup.frontends.saturnd.cassini import cassini
from tests.kernel.forks import Fork, jobsup, preload


def say(*words):
    os.write(1, " ".join(map(str, words)).encode() + b"\n")


def wait_for(path):
    while not Path(path).exists():
        time.sleep(0.2)


def serve(*arguments):
    Fork(lambda: jobsup("serve", *arguments), quiet=False)


async def submit_jobs(cut):
    wait_for("/pipes/queue")
    client = await queue.connect("/pipes/queue")
    for number in range(999):
        # It refuses jobs until it has made sure that the writer before the cut is gone.
        with suppress(InputError):
            say("job", await client.submit(Job(["true", word := f"{cut}-{number}"])), word)
        time.sleep(0.5)


def create_tasks(cut):
    wait_for("/pipes/saturnd/saturnd-request-pipe")
    for number in range(999):
        word = f"{cut}-{number}"
        id = cassini(["-p", "/pipes/saturnd", "-c", "-m", "0", "-H", "0", "-d", "0", "true", word])
        say("task", id.decode().strip(), word)
        time.sleep(0.5)


def main(cut):
    preload("run", "serve.queue", "serve.saturnd")
    serve("queue", "-j1", "--state", "/disks/queue/state", "--control", "/pipes/queue")
    serve("saturnd", "--state", "/disks/saturnd/state", "-p", "/pipes/saturnd")
    Fork(lambda: trio.run(submit_jobs, cut), quiet=False)
    Fork(lambda: create_tasks(cut), quiet=False)
    job = ["sh", "-c", "sleep 0.5; echo $0", ":::", *range(1, 999)]
    jobsup("run", "-j2", "--json", "--out", f"/disks/batch/run-{cut}", *job)


if __name__ == "__main__":
    main(sys.argv[1])
