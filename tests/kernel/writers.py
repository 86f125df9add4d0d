"""In the guest: a batch, the queue and saturnd write to /disks, and say what they acknowledged."""

import os
import sys
import time
from contextlib import suppress

import trio

from jobsup import Job, queue
from jobsup.errors import InputError
from jobsup.frontends.saturnd.cassini import CassiniError, cassini
from tests.kernel.forks import Fork, jobsup, preload


def say(*words):
    os.write(1, " ".join(map(str, words)).encode() + b"\n")


def serve(*arguments):
    Fork(lambda: jobsup("serve", *arguments), quiet=False)


async def submit_jobs(cut):
    for number in range(999):
        with suppress(InputError):  # It may not be listening yet.
            client = await queue.connect("/pipes/queue")
            say("job", await client.submit(Job(["true", word := f"{cut}-{number}"])), word)
        time.sleep(0.5)


def create_tasks(cut):
    timing = ["-m", "0", "-H", "0", "-d", "0"]
    for number in range(999):
        with suppress(CassiniError):  # Nor may this.
            id = cassini(["-p", "/pipes/saturnd", "-c", *timing, "true", word := f"{cut}-{number}"])
            say("task", id.decode().strip(), word)
        time.sleep(0.5)


def main(cut):
    preload("run", "serve_queue", "saturnd")
    serve("queue", "-j1", "--state", "/disks/queue/state", "--control", "/pipes/queue")
    serve("saturnd", "--state", "/disks/saturnd/state", "-p", "/pipes/saturnd")
    Fork(lambda: trio.run(submit_jobs, cut), quiet=False)
    Fork(lambda: create_tasks(cut), quiet=False)
    job = ["sh", "-c", "sleep 0.5; echo $0", ":::", *range(1, 999)]
    jobsup("run", "-j2", "--json", "--out", f"/disks/batch/run-{cut}", *job)


if __name__ == "__main__":
    main(sys.argv[1])
