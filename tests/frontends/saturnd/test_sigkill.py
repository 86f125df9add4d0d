"""What is left after the daemon is killed outright."""

import os
import random
import select
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count

import pytest

if sys.platform == "win32":
    pytest.skip("saturnd needs FIFOs", allow_module_level=True)

from jobsup.frontends.saturnd import wire
from jobsup.frontends.saturnd.timing import Timing
from tests.frontends.saturnd.daemons import (
    Daemon,
    create,
    daemon_process,
    new_store,
    serve_arguments,
)
from tests.support import PATIENCE, wait_until

# Starts a daemon, reads a delay, kills the daemon after it, prints its status, and starts over.
# Forking spares each daemon the imports, which are most of its start-up.
KILLER = """
import os, signal, sys, time
import jobsup.cli.app, jobsup.cli.saturnd, jobsup.cli.serving, jobsup.frontends.saturnd.server
from jobsup.cli.main import main

while True:
    if not (pid := os.fork()):
        main()
    delay = sys.stdin.readline()
    time.sleep(float(delay or 0))
    os.kill(pid, signal.SIGKILL)
    print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    if not sys.stdin.readline():
        break
"""


def ask_while_alive(daemon, request):
    """The reply, or None if the daemon died first."""
    with suppress(OSError, wire.ProtocolError):
        fd = os.open(daemon.pipes / "saturnd-request-pipe", os.O_WRONLY | os.O_NONBLOCK)
        with open(fd, "wb", buffering=0) as pipe:
            pipe.write(wire.encode_request(request))
        fd = os.open(daemon.pipes / "saturnd-reply-pipe", os.O_RDONLY | os.O_NONBLOCK)
        with open(fd, "rb", buffering=0) as pipe:
            if pipe in select.select([pipe, daemon.process.stdout], [], [], PATIENCE)[0]:
                return wire.decode(wire.parse_reply(request), pipe.read(99))
    return None


def test_acknowledged_changes_survive_sigkill_at_50_random_moments(tmp_path):
    moments, names = random.Random(5), count()
    kept, removed, highest = {}, set(), -1
    argv = [sys.executable, "-c", KILLER, *serve_arguments(tmp_path)]
    pipe = subprocess.PIPE
    with (
        (tmp_path / "log").open("wb") as log,
        subprocess.Popen(argv, stdin=pipe, stdout=pipe, stderr=log, bufsize=0) as killer,
    ):
        daemon = Daemon(killer, tmp_path / "pipes", tmp_path / "log")
        daemon.wait_for_log("listening in")
        for kills in range(1, 51):
            killer.stdin.write(b"%f\n" % moments.uniform(0, 0.05))
            while reply := ask_while_alive(daemon, request := create("echo", next(names))):
                assert reply.id > highest
                highest = reply.id
                if reply.id % 3:
                    kept[reply.id] = request.argv
                elif ask_while_alive(daemon, wire.Remove(reply.id)) == wire.Done():
                    removed.add(reply.id)
            assert int(killer.stdout.readline()) == -signal.SIGKILL
            killer.stdin.write(b"again\n")
            daemon.wait_for_log("listening in", kills + 1)
            listed = {task.id: task.argv for task in daemon.ask(wire.List()).tasks}
            assert kept.items() <= listed.items()
            assert not removed & listed.keys()
    assert kept
    assert removed


def test_a_job_dies_with_the_daemon_and_its_run_is_recorded_at_the_next_start(tmp_path, marker):
    with new_store(tmp_path) as store:
        store.create(create("sleep", marker, timing=Timing()), 0)
    with daemon_process(tmp_path) as daemon:
        wait_until(marker.sleepers)
        daemon.process.kill()
        wait_until(lambda: not marker.sleepers())
    with daemon_process(tmp_path) as daemon:
        assert daemon.ask(wire.GetRuns(0)).runs[0].exit_code == 0xFFFF
