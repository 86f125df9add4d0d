"""`jobsup run --cluster`, on real Dask processes."""

import json
import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.interop.dask_cluster import dask_cluster
from tests.support import JOBSUP, PATIENCE, background, jobsup, require, wait_until


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with dask_cluster(tmp_path_factory.mktemp("dask"), WHERE="worker") as cluster:
        cluster.add_worker(threads=2)
        yield cluster


def run_on(cluster, *arguments):
    return [*JOBSUP, "run", "--json", "--cluster", cluster.address, *arguments]


def records(output):
    return [json.loads(line) for line in output.splitlines()]


def test_2000_jobs_get_one_result_each_though_a_worker_is_killed(tmp_path):
    with dask_cluster(tmp_path) as cluster:
        doomed, _ = cluster.add_worker(), cluster.add_worker()
        command = ["--out", tmp_path / "out", "--", "sh", "-c", "echo $0"]
        argv = run_on(cluster, *command, ":::", *range(2000))
        with background(argv, stdout=subprocess.PIPE) as run:
            printed = [run.stdout.readline() for _ in range(1000)]
            doomed.kill()
            printed += run.stdout.readlines()
            assert run.wait(PATIENCE) == 0
    results = records(b"".join(printed))
    assert sorted(int(result["id"]) for result in results) == [*range(2000)]
    assert {result["host"] for result in results} == {socket.gethostname()}
    assert {result["slot"] for result in results} == {1, 2}
    for result in results:
        assert (tmp_path / "out" / result["stdout_file"]).read_text().split()[0] == result["id"]


def test_limits_dependencies_output_and_resume_are_as_at_home(cluster, tmp_path):
    hoard = [sys.executable, "-c", "import time; x = b'x' * 10**8; time.sleep(99)"]
    jobs = [
        {"id": "cpu", "command": "while :; do :; done", "cpu": "0.3s"},
        {"id": "memory", "command": hoard, "memory": "50M"},
        {"id": "wall", "command": ["sleep", "99"], "wall": "0.3s"},
        {"id": "after", "command": ["true"], "after": ["cpu"]},
        {"id": "ok", "command": r"printf '\377'; echo $WHERE $OWN; pwd", "env": {"OWN": "own"}},
    ]
    (tmp_path / "jobs.jsonl").write_text("\n".join(map(json.dumps, jobs)))
    argv = run_on(cluster, "--file", "jobs.jsonl", "--out", "out", "--resume")
    first, second = [subprocess.run(argv, cwd=tmp_path, capture_output=True) for _ in range(2)]
    assert {result["id"]: result["verdict"] for result in records(first.stdout)} == {
        **{name: f"{name}-limit" for name in ("cpu", "memory", "wall")},
        "after": "skipped",
        "ok": "ok",
    }
    assert (second.returncode, second.stdout) == (1, b"")
    logs = jobsup("logs", tmp_path / "out", "ok")
    assert logs.stdout == b"\xffworker own\n" + os.fsencode(tmp_path) + b"\n"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_job_runs_on_any_worker_after(cluster, marker, number):
    command = ["--", "sh", "-c", f"setsid sleep {marker} & wait", ":::", *range(500)]
    with background(run_on(cluster, *command), stdout=subprocess.DEVNULL) as run:
        wait_until(lambda: len(marker.sleepers()) == 2)
        status = json.loads(jobsup("status", "--json").stdout)
        assert status["running"] == status["parallel"] == 4
        run.send_signal(number)
        run.wait(PATIENCE)
        if number == signal.SIGINT:
            assert (run.returncode, marker.sleepers()) == (130, [])
    # Only the two threads that those jobs held can run this.
    assert subprocess.run(run_on(cluster, "true", ":::", "1", "2", "3")).returncode == 0
    wait_until(lambda: not marker.sleepers())


def test_the_jobs_in_flight_follow_the_clusters_size_and_losing_it_is_an_error(tmp_path, marker):
    with dask_cluster(tmp_path) as cluster:
        argv = run_on(cluster, "--", "sleep", ":::", *[marker] * 50)
        with background(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
            assert b"no workers" in run.stderr.readline()
            cluster.add_worker(threads=3)
            wait_until(lambda: len(marker.sleepers()) == 3)
            assert json.loads(jobsup("status", "--json").stdout)["parallel"] == 6
            cluster.scheduler.kill()
            output, errors = run.communicate(timeout=3 * PATIENCE)
        assert run.returncode == 3
        assert b"Traceback" not in errors
        assert {result["verdict"] for result in records(output)} <= {"lost", "cancelled"}
        wait_until(lambda: not marker.sleepers())


def test_a_local_cluster_needs_no_setup():
    run = jobsup("run", "--cluster", "local", "-k", "--", "echo", ":::", "a", "b")
    assert (run.returncode, run.stdout, run.stderr.count(b"\n")) == (0, b"a\nb\n", 1), run.stderr


def test_dasks_tls_settings_are_honoured(tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = [
        require("openssl"),
        "req",
        "-x509",
        "-nodes",
        "-newkey",
        "rsa:2048",
        "-subj",
        "/CN=t",
    ]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    prefix = "DASK_DISTRIBUTED__COMM__"
    tls = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": certificate}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        tls |= {f"{prefix}TLS__{role}__KEY": key, f"{prefix}TLS__{role}__CERT": certificate}
    with dask_cluster(tmp_path, "tls", **tls) as cluster:
        cluster.add_worker()
        argv = ["run", "--cluster", cluster.address, "echo", "secret"]
        assert jobsup(*argv, env=os.environ | tls).stdout == b"secret\n"
        refused = jobsup(*argv)
    assert (refused.returncode, b"cannot reach a cluster at tls://" in refused.stderr) == (2, True)
