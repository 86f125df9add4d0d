"""A real Dask scheduler and worker processes, on loopback."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress

import psutil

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

    def _start(self, program, *arguments, python=(), **variables):
        argv = [sys.executable, *python, "-m", f"distributed.cli.{program}", *self._common]
        options = self._options | {"env": self._options["env"] | variables}
        process = self._stack.enter_context(background([*argv, *arguments], **options))
        self._stack.callback(_kill_with_children, process)
        return process

    def add_worker(self, threads=1, *options, nanny=False, **more):
        options = [*options, "--nthreads", threads, "--local-directory", "."]
        options.append("--nanny" if nanny else "--no-nanny")
        return self._start("dask_worker", self.address, *options, **more)


def _kill_with_children(process):
    """A nanny's worker would outlive it."""
    if process.poll() is None:
        children = psutil.Process(process.pid).children()
        process.kill()
        for child in children:
            with suppress(psutil.Error):
                if "multiprocessing" in " ".join(child.cmdline()):
                    child.kill()


@contextmanager
def dask_cluster(folder, protocol="tcp", **variables):
    with ExitStack() as stack:
        yield Cluster(folder, stack, protocol, os.environ | variables)
