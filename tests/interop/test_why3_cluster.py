"""`jobsup serve why3 --cluster`, on real Dask workers."""

import os
import shutil

import pytest

from tests.frontends.why3.client import Client, Gated, server
from tests.frontends.why3.stand_in import build_alt_ergo
from tests.interop.dask_cluster import dask_cluster
from tests.support import require, wait_until

pytestmark = pytest.mark.slow


def test_provers_run_on_the_workers_that_have_the_same_one(tmp_path, marker):
    require("cvc4", "gappa")
    for name in ("here", "there"):
        (tmp_path / name).mkdir()
        for program in ("same", "other"):
            shutil.copy("/bin/sh", tmp_path / name / program)
    with open(tmp_path / "there/other", "ab") as upgraded:
        upgraded.write(b"\0")
    here, there = (
        {"PATH": f"{tmp_path / name}:{os.environ['PATH']}"} for name in ("here", "there")
    )

    def line(id, program, text, suffix=""):
        (task := tmp_path / f"task{id}{suffix}").write_text(text)
        return f"{'runstdin' if suffix == '.gappa' else 'run'};{id};0;0;{program};{task}"

    def said(line):
        reply = client.run(line)
        return reply.code, reply.flag, reply.path.read_text()

    def sleeps_on(workers):
        parents = [parent.pid for each in marker.sleepers() for parent in each.parents()]
        return next((worker for worker in workers if worker.pid in parents), None)

    with dask_cluster(tmp_path / "there", WHERE="there", **there) as cluster:
        workers = [cluster.add_worker(), cluster.add_worker()]
        options = [
            "--cluster",
            cluster.address,
            *("--cluster-prover", "same", "--cluster-prover", "other"),
            # The same bytes are there, but this wrapper may start anything.
            *("--cache-prover", "nice"),
        ]
        env = os.environ | here | {"WHERE": "here"}
        with server(tmp_path, *options, env=env) as (process, path), Client(path) as client:
            where = "echo $WHERE; echo $0 >&2; exit 3"
            assert said(line(1, "same", where)) == (3, 0, f"there\n{tmp_path}/task1\n")
            for local in ("other", "sh", "nice;other"):
                assert said(line(1, local, where)) == (3, 0, f"here\n{tmp_path}/task1\n")
            goal = "(set-logic ALL)(assert false)(check-sat)"
            assert said(line(2, "cvc4;--lang=smt2", goal, ".smt2")) == (0, 0, "unsat\n")
            assert said(line(3, "gappa", "{ x in [0,1] -> x >= 5 }", ".gappa"))[:2] == (1, 0)

            sleep = f"[ -e {tmp_path}/again ] || setsid sleep {marker}; echo $WHERE; exit 4"
            client.send(line(4, "same", sleep))
            wait_until(lambda: sleeps_on(workers))
            assert said("interrupt;4") == (9, 1, "")
            assert not marker.processes()

            for lose, place in ((sleeps_on, "there"), (lambda _: cluster.scheduler, "here")):
                client.send(line(5, "same", f"echo unsat; {sleep}"))
                wait_until(lambda: sleeps_on(workers))
                (tmp_path / "again").touch()
                lose(workers).kill()
                reply = client.finished()
                assert (reply.code, reply.path.read_text()) == (4, f"unsat\n{place}\n")
                wait_until(lambda: not marker.processes())
                (tmp_path / "again").unlink()
            process.terminate()
            log = process.stderr.read().decode()
    assert "lacks the same other" in log and "running provers locally" in log
    assert "nice on this machine only; see --cluster-prover" in log
    assert "Traceback" not in log


def test_a_job_that_waits_on_a_worker_is_not_yet_said_to_have_started(tmp_path):
    prover, alt_ergo = Gated(tmp_path), build_alt_ergo(tmp_path / "bin")
    (task := tmp_path / "a.why").write_text("goal g: true")
    with dask_cluster(tmp_path) as cluster:
        cluster.add_worker()
        options = ["--cluster", cluster.address, "--cluster-prover", "gated", "--logging"]
        with server(tmp_path, *options) as (_, path), Client(path) as client:
            client.send(prover.line(1, "gate"))
            assert client.line() == "S;1"
            # The second is handed to Dask at once, and the third passes it on this machine.
            client.send(f"run;2;0;0;{alt_ergo};-timelimit;5;{task}", "run;3;0;0;true")
            assert (client.line(), client.line()[:4]) == ("S;3", "F;3;")
            prover.open()
            lines = [client.line() for _ in range(3)]
    assert sorted(line[:3] for line in lines) == ["F;1", "F;2", "S;2"]
    assert [line[:3] for line in lines if line[2] == "2"] == ["S;2", "F;2"]
    assert (tmp_path / "why3server.log").read_text().count("ran on ") == 2
