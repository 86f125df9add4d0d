"""Running jobsup while strace makes one of its system calls fail.

jobsup runs in a fork of this process, which has loaded all its modules. That makes a run several
times as fast, and leaves out the calls of Python's own start, whose failure is not ours to handle.
"""

import ctypes
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from jobsup.cli.main import main

STRETCH = 5
_PR_SET_PTRACER, _ANYONE = 0x59616D61, -1
# No pipe, socket or file of the kernel's has a disk that could fill or fail.
_DISKLESS = re.compile(
    r'\(\d+<(pipe|socket|anon_inode|UNIX|/dev/|/proc/|/sys/|/memfd)|"/(proc|sys|dev)/'
)
# The byte with which a thread wakes Trio. Trio does not survive its loss, and we cannot catch it.
_TRIOS_OWN = re.compile(r'sendto\(\d+<[^>]*>+, "\\0", 1,')


class Fault(NamedTuple):
    call: str
    error: str
    """The name of an errno, or KILL."""
    lasts: bool
    """Whether the next few calls fail too."""
    number: int = 0
    """Each thread counts its own calls, from 1."""

    def __str__(self):
        return f"{self.call}:{self.error}:{self.number}{'+' * self.lasts}"

    def option(self):
        effect = "signal=KILL" if self.error == "KILL" else f"error={self.error}"
        last = self.number + (STRETCH - 1) * self.lasts
        return f"inject={self.call}:{effect}:when={self.number}..{last}"


class Tracer:
    """It follows a process, its threads and its forks, and lets go of each at an exec."""

    def __init__(self, fault, folder):
        self.fault = fault
        self._trace = folder / "trace"
        self._process = None

    def attach(self, pid):
        argv = ["strace", "-f", "-y", "-b", "execve", "-o", self._trace, "-p", str(pid)]
        argv += ["-e", f"trace={self.fault.call}", "-e", self.fault.option()]
        with open(said := self._trace.with_name("strace-said"), "w") as stderr:
            self._process = subprocess.Popen(argv, stderr=stderr)
        while "attached" not in said.read_text():
            if self._process.poll() is not None:
                raise RuntimeError(f"strace cannot attach: {said.read_text()}")
            time.sleep(0.002)

    def finish(self):
        """Whether the run was "faulted", "left out" for a reason above, or "past" the end."""
        if self._process is None:
            return "past"
        self._process.terminate()
        self._process.wait()
        text = self._trace.read_text(errors="replace")
        if self.fault.error == "KILL":
            threads = re.findall(rf"(?m)^(\d+) +{self.fault.call}\(", text)
            reached = max(map(threads.count, set(threads)), default=0) >= self.fault.number
            return "faulted" if reached else "past"
        begun, injected = {}, []
        for thread, line in re.findall(r"(?m)^(\d+) +(.*)", text):
            begun[thread] = begun.get(thread, "") if "resumed>" in line else line
            injected += [begun[thread]] * ("(INJECTED)" in line)
        if self.fault.error in ("EIO", "ENOSPC") and any(map(_DISKLESS.search, injected)):
            return "left out"
        if any(map(_TRIOS_OWN.search, injected)):
            return "left out"
        return "faulted" if injected else "past"


class Command:
    """`jobsup` with these arguments, or else `action`, with its output in files."""

    def __init__(self, *arguments, tracer=None, action=main):
        name = f"command-{time.monotonic_ns()}"
        self._stdout, self._stderr = Path(f"{name}.stdout"), Path(f"{name}.stderr")
        self.status = None
        gate, opener = os.pipe()
        with open(self._stdout, "w") as stdout, open(self._stderr, "w") as stderr:
            self.pid = os.fork()
            if self.pid == 0:
                try:
                    os.close(opener)
                    _become(action, ["jobsup", *map(str, arguments)], gate, stdout, stderr)
                finally:
                    # A signal's handler can raise while it exits. It must not go on as the sweep.
                    os._exit(70)
        try:
            if tracer:
                tracer.attach(self.pid)
        finally:
            os.close(gate)
            os.close(opener)

    def is_running(self):
        if self.status is None and (found := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.status = os.waitstatus_to_exitcode(found[1])
        return self.status is None

    def wait(self):
        while self.is_running():
            time.sleep(0.005)
        return self

    def stop(self):
        if self.is_running():
            os.kill(self.pid, signal.SIGTERM)
        return self.wait()

    def ready_warden(self):
        """Its pid, once it waits for requests."""
        while True:
            with suppress(psutil.Error, OSError):
                for child in psutil.Process(self.pid).children():
                    links = [
                        each.readlink().name for each in Path(f"/proc/{child.pid}/fd").iterdir()
                    ]
                    if "anon_inode:[signalfd]" in links:
                        return child.pid
            time.sleep(0.002)

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text(errors="replace")


def _become(action, argv, gate, stdout, stderr):
    status = 70
    try:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(stdout.fileno(), 1)
        os.dup2(stderr.fileno(), 2)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        ctypes.CDLL(None).prctl(_PR_SET_PTRACER, ctypes.c_long(_ANYONE))
        sys.argv = argv
        os.read(gate, 1)
        action()
        status = 0
    except SystemExit as exit:
        status = exit.code or 0
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        with suppress(OSError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)
