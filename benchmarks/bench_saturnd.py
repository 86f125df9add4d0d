"""What 10,000 stored tasks cost the cron daemon, and how often it wakes with nothing to do."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import psutil

from jobsup.frontends.saturnd.timing import Timing
from jobsup.frontends.saturnd.wire import Create, List, Remove

from .measure import JOBSUP, Row, Unavailable, side_by_side

TASKS = 10_000
ENTRIES = 1000
# Trio keeps a worker thread for ten seconds after its last use.
SETTLE_SECONDS = 12
IDLE_SECONDS = 60


@contextmanager
def daemon(folder, *options):
    """Yields the process and a function to ask it something, once it is listening."""
    from jobsup.frontends.saturnd.client import ask

    argv = [JOBSUP, "serve", "saturnd", "-p", folder / "pipes", "--state", folder / "state"]
    argv += ["--control", folder / "control", *options]
    with subprocess.Popen(argv, stderr=subprocess.PIPE) as process:
        try:
            if not any(b"listening in" in line for line in process.stderr):
                raise RuntimeError("the daemon did not start")
            yield process, partial(ask, folder / "pipes")
        finally:
            process.terminate()


def task(number):
    """One that is not due while the benchmark runs."""
    timing = Timing.parse(str(number % 60), str((time.localtime().tm_hour + 12) % 24))
    return Create(timing, (b"echo", b"task %d" % number))


def start_up(folder):
    began = time.perf_counter()
    with daemon(folder):
        return time.perf_counter() - began


def create(ask):
    samples = []
    for number in range(100):
        request = task(number)
        began = time.perf_counter()
        reply = ask(request)
        samples.append(time.perf_counter() - began)
        ask(Remove(reply.id))
    return statistics.median(samples)


def wake_ups(process):
    threads = psutil.Process(process.pid).threads()
    return sum(psutil.Process(thread.id).num_ctx_switches().voluntary for thread in threads)


def idle_wake_ups(process):
    """In a minute."""
    time.sleep(SETTLE_SECONDS)
    before = wake_ups(process)
    time.sleep(IDLE_SECONDS)
    return (wake_ups(process) - before) * 60 / IDLE_SECONDS


def write_crontab(path):
    hour = (time.localtime().tm_hour + 12) % 24
    path.write_text("".join(f"{n % 60} {hour} * * * echo entry {n}\n" for n in range(ENTRIES)))
    return path


def ratio(what, none, many, at_most):
    detail = f"{many * 1000:.2f} ms against {none * 1000:.2f} ms"
    return Row(f"{what}, {TASKS:,} tasks against none", many / none, at_most=at_most, detail=detail)


def run():
    if sys.platform != "linux":
        raise Unavailable("counting a thread's wake-ups needs Linux")
    with tempfile.TemporaryDirectory() as root:
        empty, full = Path(root, "empty"), Path(root, "full")
        empty.mkdir(0o700)
        full.mkdir(0o700)
        with daemon(empty) as (_, ask_empty), daemon(full) as (_, ask_full):
            for number in range(TASKS):
                ask_full(task(number))
            assert len(ask_full(List()).tasks) == TASKS
            costs = side_by_side(partial(create, ask_empty), partial(create, ask_full))
            yield ratio("CREATE", *costs, at_most=1.5)
        with daemon(full, "--crontab", write_crontab(Path(root, "crontab"))) as (process, _):
            what = f"idle wake-ups, {TASKS:,} tasks and {ENTRIES:,} crontab entries"
            yield Row(what, idle_wake_ups(process), unit="/min", at_most=2)
        costs = side_by_side(partial(start_up, empty), partial(start_up, full))
        yield ratio("start-up", *costs, at_most=2)
