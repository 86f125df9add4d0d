"""Jobs for the Windows tests to run, and a way to see whether their processes live."""

import _winapi
import json
import sys
from contextlib import suppress

from tests.support import PATIENCE

SLEEP = "import time; time.sleep(99)"
PRINT_ARGUMENTS = "import json, sys; print(json.dumps(sys.argv[1:]))"

_FAMILY = f"""
import json, os, subprocess, sys, time
flags = subprocess.DETACHED_PROCESS | subprocess.CREATE_NEW_PROCESS_GROUP
child = subprocess.Popen(
    [sys.executable, "-c", {SLEEP!r}], creationflags=flags, stdout=sys.stdout, stderr=sys.stderr
)
with open(sys.argv[1] + ".new", "w") as file:
    json.dump([os.getpid(), child.pid], file)
os.replace(sys.argv[1] + ".new", sys.argv[1])
for _ in range(9900):
    if os.path.exists(sys.argv[1] + ".leave"):
        break
    time.sleep(0.01)
"""


def python(code, *arguments):
    return [sys.executable, "-c", code, *arguments]


class Family:
    """A job whose first process starts a detached one, which also holds the job's output."""

    def __init__(self, folder):
        script = folder / "family.py"
        script.write_text(_FAMILY)
        self._pids = folder / "pids"
        self._handles = []
        self.argv = [sys.executable, str(script), str(self._pids)]

    def has_started(self):
        """Once true, the processes are held by handle, so that no other can take their ids."""
        if not self._handles and self._pids.exists():
            self._handles = [
                _winapi.OpenProcess(_winapi.PROCESS_ALL_ACCESS, False, pid)
                for pid in json.loads(self._pids.read_text())
            ]
            assert self.living() == 2
        return bool(self._handles)

    def let_first_process_exit(self):
        self._pids.with_suffix(".leave").touch()

    def living(self, after_seconds=0):
        assert self._handles
        return sum(
            _winapi.WaitForSingleObject(handle, after_seconds * 1000) == _winapi.WAIT_TIMEOUT
            for handle in self._handles
        )

    def dies(self):
        return not self.living(PATIENCE)

    def close(self):
        for handle in self._handles:
            with suppress(OSError):
                _winapi.TerminateProcess(handle, 1)
            _winapi.CloseHandle(handle)
