"""`--cluster slurm`, on the real Slurm that isolated.sh starts."""

import json
import os
import socket
import ssl
import subprocess
import time
import uuid
from pathlib import Path

import distributed
import psutil
import pytest

from tests import support
from tests.frontends.why3 import client as client_module
from tests.frontends.why3.client import Client, server
from tests.support import JOBSUP, background, jobsup, require

PATIENCE = 150
pytestmark = pytest.mark.timeout(4 * PATIENCE)


def wait_until(condition):
    """Slowly, since most conditions start a program."""
    return support.wait_until(lambda: condition() or time.sleep(0.5), PATIENCE)


class Site:
    """One test's allocations, which have a name of their own."""

    def __init__(self, home):
        self.name, self.home = uuid.uuid4().hex, home

    def options(self, *settings, size=2):
        usual = f"name={self.name}", "cores=1", "memory=1GB", "interface=lo"
        given = [f"--cluster-option={each}" for each in (*usual, *settings)]
        return ["--cluster=slurm", f"--cluster-size={size}", *given]

    def states(self, which="all"):
        argv = ["squeue", "-h", f"--name={self.name}", f"--states={which}", "--format=%i %T"]
        return dict(map(str.split, subprocess.check_output(argv, text=True).splitlines()))

    def unfinished(self):
        return self.states("pending,running")

    def assert_nothing_is_left(self):
        assert not self.unfinished()
        assert not [*self.home.glob(".jobsup*"), *Path().glob("slurm-*")]
        wait_until(lambda: not self.states("completing"))
        workers = (each.info["cmdline"] or () for each in psutil.process_iter(["cmdline"]))
        assert not [argv for argv in workers if str(self.home) in " ".join(argv)]


@pytest.fixture
def site(tmp_path, monkeypatch):
    if os.environ.get("SLURM_CONF") != "/run/slurm/slurm.conf":
        pytest.fail("run these with `make test-slurm`, which has a Slurm of its own")
    (home := tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    site = Site(home)
    yield site
    subprocess.run(["scancel", f"--name={site.name}"], check=True)


def start(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return background([*JOBSUP, *arguments], **pipes)


def noted(path):
    return Path(path).read_text().split() if Path(path).exists() else []


def cancel_one_and_time_out_another(site):
    """While a job runs in each. Then the jobs may end."""
    wait_until(lambda: len(set(noted("held"))) == 2)
    cancelled, expired = set(noted("held"))
    subprocess.run(["scancel", cancelled], check=True)
    # A walltime short enough to wait for would be too short for a busy machine.
    subprocess.run(["scontrol", "update", f"JobId={expired}", "EndTime=now+2"], check=True)
    wait_until(lambda: site.states()[expired] == "TIMEOUT")
    wait_until(lambda: len(set(noted("held"))) == 4)
    assert len(site.unfinished()) == 2
    assert site.states()[cancelled] == "CANCELLED"
    Path("go").touch()


# A job that took Slurm's TERM for its own end would be `ok`, with no answer.
HOLD = """
trap 'exit 0' TERM
echo $SLURM_JOB_ID >> held
until test -e go; do sleep 0.2; done
"""


def test_a_batch_is_right_though_allocations_are_cancelled_and_time_out(site):
    Path("job").write_text(f"{HOLD}echo $(($1 * $1)); test $1 != 7")
    options = site.options()
    with start("run", *options, "--json", "--out=out", "sh", "job", ":::", *range(24)) as run:
        cancel_one_and_time_out_another(site)
        out, err = run.communicate(timeout=PATIENCE)
    results = [*map(json.loads, out.splitlines())]
    got = sorted((int(Path("out", r["stdout_file"]).read_text()), r["verdict"]) for r in results)
    assert got == [(n * n, "failed" if n == 7 else "ok") for n in range(24)], err
    assert run.returncode == 1 and "Traceback" not in err
    site.assert_nothing_is_left()


def test_a_bench_is_right_though_allocations_are_cancelled_and_time_out(site):
    require("z3")
    Path("solve").write_text(f'{HOLD}exec z3 "$1"')
    Path("set").mkdir()
    for number, (claim, status) in enumerate([("true", "sat"), ("false", "unsat")] * 3):
        text = f"(set-info :status {status})(assert {claim})(check-sat)"
        Path(f"set/{number}.smt2").write_text(text)
    tools = "--tool=z3=sh solve {}", "--tool=liar=sh -c 'sh solve $0 >/dev/null; echo sat' {}"
    with start("bench", *site.options(), *tools, "--json", "--out=out", "set") as run:
        cancel_one_and_time_out_another(site)
        out, err = run.communicate(timeout=PATIENCE)
    got = sorted((each["tool"], each["outcome"]) for each in map(json.loads, out.splitlines()))
    assert got == [("liar", "solved")] * 3 + [("liar", "wrong")] * 3 + [("z3", "solved")] * 6, err
    site.assert_nothing_is_left()


def test_a_job_is_not_lost_though_more_allocations_end_under_it_than_workers_may_die(site):
    cancel = "test $(wc -l < tries) -gt 4 || { scancel $SLURM_JOB_ID; sleep 99; }"
    job = f"trap 'exit 0' TERM; echo >> tries; {cancel}; wc -l < tries"
    done = jobsup("run", *site.options(size=1), "sh", "-c", job, timeout=3 * PATIENCE)
    assert (done.returncode, done.stdout) == (0, b"5\n"), done.stderr
    site.assert_nothing_is_left()


def test_only_the_owner_has_the_keys_and_allocations_end_when_jobsup_is_killed(site, marker):
    with start("run", *site.options(size=1), "--", "sleep", marker) as run:
        (job,) = wait_until(marker.sleepers)
        (keys,) = site.home.glob(".jobsup-*/keys.pem")
        assert (keys.stat().st_mode & 0o77, keys.parent.stat().st_mode & 0o77) == (0, 0)
        (ours,) = [c.laddr for c in psutil.Process(run.pid).net_connections() if not c.raddr]
        worker = next(each for each in job.parents() if "--nthreads" in each.cmdline())
        assert "PRIVATE KEY" not in " ".join(worker.cmdline())
        theirs = int(keys_refused_by(f"tls://{ours.ip}:{ours.port}", keys).rpartition(":")[2])
        assert answer_without_keys(ours.port) == answer_without_keys(theirs) == b""
        run.kill()
    wait_until(lambda: not site.unfinished())
    wait_until(lambda: not marker.processes())


def keys_refused_by(address, keys):
    """Returns the address of the worker, which a client learns with the right keys."""
    files = dict.fromkeys(["tls_ca_file", "tls_client_cert", "tls_client_key"], str(keys))
    other = distributed.Security.temporary()
    other.tls_ca_file = str(keys)  # It trusts the scheduler, so the refusal is the scheduler's.
    for where, security in ((address, other), (address.replace("tls", "tcp"), None)):
        with pytest.raises(OSError):
            distributed.Client(where, security=security, timeout=2)
    with distributed.Client(address, security=distributed.Security(**files)) as client:
        return next(iter(client.nthreads()))


def answer_without_keys(port):
    """Dask greets whom it accepts."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as plain:
        try:
            with context.wrap_socket(plain) as connection:
                return connection.recv(1)
        except (ssl.SSLError, ConnectionError):
            return b""


def test_a_job_that_cannot_fit_is_refused_before_anything_is_asked_for(site):
    done = jobsup("run", *site.options("walltime=10"), "--wall=10m", "true", ":::", *"abc")
    assert done.returncode == 2 and b"--wall does not fit" in done.stderr
    assert not site.states()


def test_a_failing_sbatch_gives_its_own_message(site):
    done = jobsup("run", *site.options("queue=nowhere"), "true")
    assert done.returncode == 3 and b"invalid partition specified: nowhere" in done.stderr
    site.assert_nothing_is_left()


def test_a_worker_that_dies_at_its_start_gives_its_own_message(site):
    options = site.options("python=/no/python", size=3)
    done = jobsup("run", *options, "true", ":::", *"abc")
    assert done.returncode == 3 and b"/no/python: No such file" in done.stderr
    site.assert_nothing_is_left()


def test_a_wait_is_explained_and_an_interrupt_gives_back_what_was_asked_for(site):
    with start("run", *site.options("queue=closed"), "true", ":::", *"abc") as run:
        assert "PENDING:PartitionDown" in run.stderr.readline()
        assert len(site.unfinished()) == 2
    site.assert_nothing_is_left()


def test_why3_asks_for_an_allocation_once_it_has_a_proof_to_run(site, tmp_path, monkeypatch):
    monkeypatch.setattr(client_module, "PATIENCE", PATIENCE)
    Path("task").write_text("echo $SLURM_JOB_ID")
    options = *site.options(), "--cluster-prover=sh"
    with server(tmp_path, *options) as (_, path), Client(path) as client:
        reply = client.run(f"run;1;0;0;sh;{tmp_path / 'task'}")
        assert reply.path.read_text().split() == [*site.unfinished()] != []
    site.assert_nothing_is_left()
