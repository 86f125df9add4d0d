"""A signal for jobsup and all its descendants at once, as from `systemctl stop` or a shutdown."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil
import pytest

from tests.frontends.batch.runs import recorded
from tests.frontends.queue import servers
from tests.frontends.saturnd.daemons import create, daemon_process
from tests.frontends.why3.client import Client, server
from tests.interop.dask_cluster import dask_cluster
from tests.support import JOBSUP, PATIENCE, background, jobsup, wait_until
from tests.trouble.support import records

NOT_ITS_OWN = ("cancelled", "lost")


@pytest.fixture(params=["jobsup first", "job first", "jobsup asleep"])
def shut_down(request, marker):
    def send(process):
        # The job has been scanned by then, as any but the shortest has.
        [sleeper] = wait_until(marker.sleepers)
        wait_until(lambda: _age(sleeper) > 0.3)
        top = psutil.Process(process.pid)
        pids = [each.pid for each in (top, *top.children(recursive=True))]
        if request.param == "jobsup asleep":
            top.suspend()
        for pid in pids[:: -1 if request.param == "job first" else 1]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGTERM)
        wait_until(lambda: not marker.sleepers())
        top.resume()
        process.wait(PATIENCE)

    return send


def _age(process):
    with open("/proc/uptime") as uptime, open(f"/proc/{process.pid}/stat") as stat:
        began = int(stat.read().split()[21]) / os.sysconf("SC_CLK_TCK")
        return float(uptime.read().split()[0]) - began


@pytest.fixture
def script(marker, tmp_path):
    """It exits with 0 half way at SIGTERM, and gets to its end once there is a file `again`."""
    path = tmp_path / "job.sh"
    wait = f"test -e {tmp_path}/again || {{ sleep {marker} & wait; }}"
    path.write_text(
        f'trap "exit 0" TERM; echo half; {wait}; test -e {tmp_path}/again && echo all; :'
    )
    return path


@pytest.mark.parametrize("traps", [True, False])
def test_a_batch_runs_the_job_again(tmp_path, script, shut_down, traps):
    if not traps:
        script.write_text(script.read_text().partition("; ")[2].removesuffix("; :"))
        script.write_text(script.read_text().replace("& wait", "|| exit"))
    arguments = ["run", "--out", tmp_path / "run", "--resume", "sh", script]
    with background([*JOBSUP, *arguments]) as run:
        shut_down(run)
    assert recorded(tmp_path / "run")[0]["verdict"] in NOT_ITS_OWN
    (tmp_path / "again").touch()
    assert jobsup(*arguments).stdout == b"half\nall\n"


def test_the_queue(tmp_path, script, shut_down):
    with servers.server(tmp_path / "state") as process:
        servers.submit(process, "sh", script)
        shut_down(process)
    assert recorded(tmp_path / "state")[0]["verdict"] in NOT_ITS_OWN


def test_saturnd(tmp_path, script, shut_down):
    with daemon_process(tmp_path) as daemon:
        task = [daemon.ask(create("sh", script)).id, "--state", tmp_path / "state"]
        with background([*JOBSUP, "cron", "run", *task]):
            shut_down(daemon.process)
    [run] = records(jobsup("cron", "runs", "--json", *task).stdout)
    assert run["verdict"] in NOT_ITS_OWN


def test_why3(tmp_path, script, shut_down):
    with server(tmp_path) as (process, path), Client(path) as client:
        client.send(f"run;1;0;0;sh;{script}")
        shut_down(process)
        reply = client.finished()
    assert reply.flag == 1 and reply.code != 0


def test_a_job_of_a_worker_that_is_shut_down_runs_on_another(tmp_path, script, marker):
    with dask_cluster(tmp_path) as cluster:
        worker = cluster.add_worker()
        argv = [*JOBSUP, "run", "--cluster", cluster.address, "sh", script]
        with background(argv, stdout=subprocess.PIPE) as run:
            [first] = wait_until(marker.sleepers)
            # The worker itself hears last, and so has time to pass on whatever it is told.
            for process in psutil.Process(worker.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    process.terminate()
            wait_until(lambda: {*marker.sleepers()} - {first})
            (tmp_path / "again").touch()
            worker.terminate()
            cluster.add_worker()
            assert (run.stdout.read(), run.wait()) == (b"half\nall\n", 0)


def test_a_signal_that_reached_an_idle_keeper_costs_no_later_job(tmp_path):
    with servers.server(tmp_path / "state") as process:
        assert servers.verdicts(process, servers.submit(process, "true")) == ["ok"]
        for child in psutil.Process(process.pid).children(recursive=True):
            child.terminate()
        assert servers.verdicts(process, servers.submit(process, "sleep", 0.1)) == ["ok"]
