"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

from tests.support import background, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, stack, protocol, env):
        self._stack = stack
        self._options = {"env": env, "cwd": folder, "stderr": subprocess.DEVNULL}
        self._common = [*LOOPBACK, "--protocol", protocol]
        path = folder / "scheduler.json"
        self.scheduler = self._start("dask_scheduler", "--port", "0", "--scheduler-file", path)
        wait_until(lambda: path.exists() and path.read_text().endswith("}"))
        self.address = json.loads(path.read_text())["address"]

    def _start(self, program, *arguments):
        argv = [sys.executable, "-m", f"distributed.cli.{program}", *self._common, *arguments]
        process = self._stack.enter_context(background(argv, **self._options))
        self._stack.callback(process.kill)
        return process

    def add_worker(self, threads=1):
        return self._start(
            "dask_worker",
            self.address,
            "--no-nanny",
            "--nthreads",
            threads,
            "--local-directory",
            ".",
        )


@contextmanager
def dask_cluster(folder, protocol="tcp", **variables):
    with ExitStack() as stack:
        yield Cluster(folder, stack, protocol, os.environ | variables)
