"""`jobsup run --cluster`, on real Dask processes."""

import json
import os
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import distributed
import psutil
import pytest

from jobsup import Job, Sandbox
from jobsup.cluster.launcher import open_cluster
from jobsup.cluster.options import ClusterOptions
from jobsup.core.api import open_core
from jobsup.process.sandbox import sandbox_obstacle
from tests.interop.dask_cluster import dask_cluster
from tests.support import JOBSUP, PATIENCE, background, jobsup, require, wait_until

pytestmark = pytest.mark.slow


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


def test_a_local_cluster_needs_no_setup_and_opens_no_socket_for_another_user(tmp_path):
    wait = "touch began; until test -e go; do sleep 0.05; done; echo $0"
    argv = [*JOBSUP, "run", "--cluster", "local", "-k", "--", "sh", "-c", wait, ":::", "a", "b"]
    with background(argv, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        wait_until((tmp_path / "began").exists)
        process = psutil.Process(run.pid)
        assert process.net_connections("inet") == []
        [control] = {each.laddr for each in process.net_connections("unix") if each.laddr}
        assert not os.stat(control).st_mode & 0o077
        (tmp_path / "go").touch()
        output, errors = run.communicate(timeout=PATIENCE)
    assert (run.returncode, output, errors.count(b"\n")) == (0, b"a\nb\n", 1), errors


def test_an_adaptive_cluster_grows_from_nothing_for_the_jobs_that_wait(tmp_path):
    # Each job ends once three workers have begun one. Their threads are in this process.
    script = """
import distributed, subprocess, sys
with distributed.LocalCluster(
    n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
    dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0",
) as cluster:
    cluster.adapt(minimum=0, maximum=3, interval="200ms", wait_count=50)
    done = subprocess.run([*sys.argv[1:], "--cluster", cluster.scheduler_address, "--file", "j"])
sys.exit(done.returncode)
"""
    job = "touch at.$$; for i in $(seq 15); do set -- at.*; test $# -ge 3 && touch grown; "
    job += "test -e grown && break; sleep 0.1; done; rm at.$$\n"
    (tmp_path / "j").write_text(job * 40)
    argv = [sys.executable, "-c", script, *JOBSUP, "run", "--json"]
    done = subprocess.run(argv, cwd=tmp_path, capture_output=True, timeout=5 * PATIENCE)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "grown").exists()


def test_late_workers_with_another_version_or_none_are_named_and_not_used(tmp_path):
    other, bare = tmp_path / "other", tmp_path / "bare"
    (other / "jobsup-0.0.1.dist-info").mkdir(parents=True)
    (other / "jobsup-0.0.1.dist-info/METADATA").write_text("Name: jobsup\nVersion: 0.0.1\n")
    bare.mkdir()
    for path in Path(psutil.__file__).parents[1].iterdir():
        if "jobsup" not in path.name:
            (bare / path.name).symlink_to(path)
    with dask_cluster(tmp_path) as cluster:
        argv = run_on(cluster, "--", "sh", "-c", 'test "$WHO" = good', ":::", *range(20))
        with background(argv, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
            assert b"no workers" in run.stderr.readline()
            cluster.add_worker(PYTHONPATH=str(other))
            cluster.add_worker(python=["-S"], PYTHONPATH=str(bare))
            said = run.stderr.readline() + run.stderr.readline()
            assert b"has jobsup 0.0.1" in said and b"has no jobsup" in said
            refused = subprocess.run(run_on(cluster, "true"), capture_output=True)
            assert (refused.returncode, b"install jobsup" in refused.stderr) == (2, True)
            cluster.add_worker(WHO="good")
            output, _ = run.communicate(timeout=2 * PATIENCE)
    assert [result["verdict"] for result in records(output)] == ["ok"] * 20


def test_under_a_nanny_jobs_get_the_owners_environment_and_large_output_costs_no_memory(tmp_path):
    with dask_cluster(tmp_path, LC_ALL="", LANG="C", MKL_NUM_THREADS="1") as cluster:
        nanny = cluster.add_worker(2, "--memory-limit", "400MB", nanny=True, PYTHONHASHSEED="7")
        seen = jobsup("run", "--cluster", cluster.address, "--", "env", "-0").stdout.decode()
        given = psutil.Process(nanny.pid).environ()
        assert dict(each.split("=", 1) for each in seen.split("\0")[:-1]) == given
        job = "echo $0 >> ran; head -c 60000000 /dev/zero; echo $0; seq 20000 >&2"
        argv = run_on(cluster, "--out", "out", "--", "sh", "-c", job, ":::", *"abcd")
        done = subprocess.run(argv, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert sorted((tmp_path / "ran").read_text().split()) == [*"abcd"]
    for result in records(done.stdout):
        output = (tmp_path / "out" / result["stdout_file"]).read_bytes()
        assert output == bytes(60_000_000) + result["argv"][-1].encode() + b"\n"
        assert (tmp_path / "out" / result["stderr_file"]).read_text().split()[-1] == "20000"


def test_a_job_outlives_the_only_worker_and_a_cancel_keeps_its_large_output(tmp_path, marker):
    with dask_cluster(tmp_path) as cluster:
        doomed = cluster.add_worker()
        job = f"echo run >> ran; seq 100000; exec sleep {marker}"
        argv = run_on(cluster, "--out", "out", "--", "sh", "-c", job)
        with background(argv, cwd=tmp_path, stdout=subprocess.PIPE) as run:
            wait_until(marker.sleepers)
            doomed.kill()
            wait_until(lambda: not marker.sleepers())
            cluster.add_worker()
            wait_until(marker.sleepers)
            run.send_signal(signal.SIGINT)
            [result] = records(run.communicate(timeout=PATIENCE)[0])
    assert (result["verdict"], (tmp_path / "ran").read_text()) == ("cancelled", "run\nrun\n")
    assert len((tmp_path / "out" / result["stdout_file"]).read_text().split()) == 100_000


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


def test_workers_that_retire_as_planned_cost_a_job_nothing(tmp_path):
    script = "echo >>starts; test -e again || exec sleep 99"
    with dask_cluster(tmp_path) as cluster, distributed.Client(cluster.address) as client:
        argv = run_on(cluster, "--", "sh", "-c", script, ":::", "long", "behind")
        with background(argv, cwd=tmp_path, stdout=subprocess.PIPE) as run:
            (starts := tmp_path / "starts").touch()
            for count in range(5):
                cluster.add_worker()
                wait_until(lambda count=count: len(starts.read_text()) > count)
                # As a worker does by itself at the end of its --lifetime.
                client.retire_workers([*client.nthreads()], close_workers=True)
            (tmp_path / "again").touch()
            cluster.add_worker()
            assert [each["verdict"] for each in records(run.stdout.read())] == ["ok", "ok"]


def test_each_worker_gives_out_its_own_cores_gpus_and_resources(tmp_path):
    # mkdir fails if another job holds the same thing.
    hold = "mkdir $0 && sleep 0.2 && rmdir $0 && echo $WHO $CUDA_VISIBLE_DEVICES"
    gpu = {"command": ["sh", "-c", hold.replace("$0", "gpu$CUDA_VISIBLE_DEVICES")]}
    jobs = [
        *[gpu | {"needs": {"gpu": 1}}] * 6,
        *[{"command": ["sh", "-c", hold, "licence"], "needs": {"licence": 1}}] * 3,
        *[{"command": ["sh", "-c", hold, "cores"], "cores": 3}] * 3,
        gpu | {"needs": {"gpu": 3}},
    ]
    lines = (json.dumps(job | {"id": str(number)}) for number, job in enumerate(jobs))
    (tmp_path / "jobs.jsonl").write_text("\n".join(lines))
    with dask_cluster(tmp_path) as cluster, distributed.Client(cluster.address) as client:
        cluster.add_worker(4, WHO="large", CUDA_VISIBLE_DEVICES="5,7")
        cluster.add_worker(2, "--resources", "licence=1", WHO="small", CUDA_VISIBLE_DEVICES="")
        client.wait_for_workers(2)
        run = partial(subprocess.run, cwd=tmp_path, capture_output=True)
        done = run(run_on(cluster, "-k", "--file", "jobs.jsonl", "--out", "out"))
        refused = run(run_on(cluster, "--cores", "5", "true"))
    *ran, last = records(done.stdout)
    assert [each["verdict"] for each in ran] == ["ok"] * 12
    assert {each["gpus"] for each in ran[:6]} == {"5", "7"}
    said = [(tmp_path / "out" / each["stdout_file"]).read_text().split() for each in ran]
    assert said[:6] == [["large", each["gpus"]] for each in ran[:6]]
    assert [words[0] for words in said[6:]] == ["small"] * 3 + ["large"] * 3
    assert (last["verdict"], last["detail"]) == ("lost", "no worker has what it needs: gpu=3")
    assert refused.returncode == 2 and b"no worker has what it needs: cores=5" in refused.stderr


async def test_a_worker_gives_a_job_its_input_and_its_sandbox(cluster, tmp_path):
    if obstacle := sandbox_obstacle():
        pytest.skip(obstacle)
    (tmp_path / "secret").write_text("secret")
    job = Job(["cat", "-", tmp_path / "secret"], input=b"given", sandbox=Sandbox(), cwd="/usr")
    async with (
        open_core() as core,
        open_cluster(core, ClusterOptions(cluster=cluster.address)) as opened,
    ):
        result = await core.client("test").run(job, setup=opened.setup({}, lambda _: None))
    assert (result.verdict, result.stdout) == ("failed", b"given")
