"""`jobsup serve why3` beside why3server."""

import os
import shutil
import socket
import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.interop import why3

from .measure import JOBSUP, Row, Unavailable, require, side_by_side, timed

OURS = [JOBSUP, "serve", "why3"]


@contextmanager
def connected(server, slots):
    """Yields the server's process, a connection to it, and how long it took to listen."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as connection:
        path = f"{folder}/s"
        argv = [*server, "--socket", path, "--single-client", "-j", str(slots)]
        began = time.perf_counter()
        with subprocess.Popen(argv, cwd=folder, stdin=subprocess.DEVNULL) as process:
            try:
                while connection.connect_ex(path):
                    assert process.poll() is None
                    time.sleep(0.001)
                yield psutil.Process(process.pid), connection, time.perf_counter() - began
            finally:
                process.terminate()


def run_jobs(connection, count, command=b"/bin/true"):
    """As Why3 does, delete each output file once it is reported."""
    requests = b"".join(b"run;%d;5;1000;%b\n" % (id, command) for id in range(count))
    sender = threading.Thread(target=connection.sendall, args=[requests])
    sender.start()
    with connection.makefile("rb") as replies:
        while count:
            kind, *fields = replies.readline().rstrip(b"\n").split(b";")
            if kind != b"S":
                assert fields[1] == b"0", fields
                os.unlink(fields[4])
                count -= 1
    sender.join()


def jobs_per_second(server, slots):
    with connected(server, slots) as (_, connection, _):
        run_jobs(connection, 200)
        began = time.perf_counter()
        run_jobs(connection, 5000)
        return 5000 / (time.perf_counter() - began)


def seconds_to_listen():
    with connected(OURS, 2) as (_, _, seconds):
        return seconds


def family(process):
    return [process, *process.children(recursive=True)]


def idle_cpu_seconds():
    with connected(OURS, 2) as (server, connection, _):
        run_jobs(connection, 10)
        time.sleep(0.5)

        def used():
            paths = (Path(f"/proc/{process.pid}/schedstat") for process in family(server))
            return sum(int(path.read_text().split()[0]) for path in paths) / 1e9

        before = used()
        time.sleep(3)
        return used() - before


def queue_megabytes():
    with connected(OURS, 1) as (server, connection, _):
        run_jobs(connection, 10)
        before = server.memory_info().rss
        line = b"run;%d;5;1000;z3;-smt2;-T:5;/tmp/why_%d_goal.smt2\n"
        connection.sendall(b"run;first;0;0;sleep;60\n")
        connection.sendall(b"".join(line % (id, id) for id in range(100_000)) + b"interrupt;0\n")
        with connection.makefile("rb") as replies:
            next(reply for reply in replies if reply.startswith(b"F;0;"))
        return (server.memory_info().rss - before) / 1e6


def megabytes_per_slot():
    def proportional_size(slots):
        with connected(OURS, slots) as (server, connection, _):
            run_jobs(connection, 4 * slots, b"sleep;0.3")
            return sum(process.memory_full_info().pss for process in family(server))

    return (proportional_size(64) - proportional_size(2)) / 62 / 1e6


def replay_rows():
    if not why3.EXAMPLES.exists():
        raise Unavailable("why3-examples is not installed")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        env = why3.prepare(folder)
        timed([JOBSUP, "why3", "libdir", folder / "plain"])
        timed([JOBSUP, "why3", "libdir", folder / "cached", "--cache", folder / "cache"])

        def replay(libdir=None, first_line=""):
            # A copy each time, since a replay may save the session with other time limits.
            with tempfile.TemporaryDirectory() as copy:
                why3.copy_proof(Path(copy), first_line)
                ours = {"WHY3LIB": str(folder / libdir)} if libdir else {}
                return timed(why3.REPLAY, cwd=copy, env=env | ours)

        def cold_replay():
            shutil.rmtree(folder / "cache", ignore_errors=True)
            return replay("cached")

        stock, plain, cold, warm = side_by_side(
            replay,
            lambda: replay("plain"),
            cold_replay,
            lambda: replay("cached", "(* A new line. *)\n"),
            rounds=3,
        )
    for what, ours in (("replay", plain), ("replay with a cold cache", cold)):
        what = f"kleene_algebra {what}, time / why3server's"
        yield Row(what, ours / stock, at_most=1.05, detail=f"{ours:.2f} s, {stock:.2f} s")
    what = "the same moved and edited, with a warm cache, speed / why3server's"
    yield Row(what, stock / warm, at_least=3, detail=f"{warm:.2f} s, {stock:.2f} s")


def failing_replay_rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        env = why3.prepare(folder)
        for libdir, options in (("plain", []), ("failures", ["--cache-failures"])):
            cache = ["--cache", folder / f"{libdir}-cache", "--", *options]
            timed([JOBSUP, "why3", "libdir", folder / libdir, *cache])

        def replay(libdir):
            with tempfile.TemporaryDirectory() as copy:
                argv = why3.write_timeouts(Path(copy), goals=4, seconds=3)
                return timed(argv, cwd=copy, env=env | {"WHY3LIB": str(folder / libdir)})

        replay("failures")
        plain, kept = side_by_side(lambda: replay("plain"), lambda: replay("failures"), rounds=3)
    what = "a replay of four timeouts, speed with --cache-failures / without"
    yield Row(what, plain / kept, at_least=5, detail=f"{kept:.2f} s, {plain:.2f} s")


def run():
    require("why3", "cvc4")
    stock = [subprocess.check_output(["why3", "--print-libdir"], text=True).strip() + "/why3server"]
    for slots, target in ((2, 1.05), (64, None)):
        ours, theirs = side_by_side(
            lambda slots=slots: jobs_per_second(OURS, slots),
            lambda slots=slots: jobs_per_second(stock, slots),
        )
        what = f"5,000 jobs with limits at -j {slots}, jobs/s / why3server's"
        yield Row(what, ours / theirs, at_least=target, detail=f"{ours:.0f}/s, {theirs:.0f}/s")
    listening = statistics.median(seconds_to_listen() for _ in range(9))
    yield Row("from launch to listening", 1000 * listening, "ms", at_most=100)
    yield Row(
        "CPU used in 3 idle seconds, keepers included", 1000 * idle_cpu_seconds(), "ms", at_most=1
    )
    yield Row("memory added by 100,000 queued jobs", queue_megabytes(), "MB", at_most=100)
    yield Row("memory per further slot, up to -j 64", megabytes_per_slot(), "MB")
    yield from replay_rows()
    yield from failing_replay_rows()
