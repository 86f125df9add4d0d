"""How far a job passes a limit while its supervisor is under SIGSTOP."""

import json
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from .measure import JOBSUP, Row

ROUNDS = 9
TREE = "for n in 1 2 3 4; do yes >/dev/null & done; wait"


def _record(option, script):
    with tempfile.TemporaryDirectory() as folder:
        argv = [JOBSUP, "run", "--json", option, "sh", "-c", f"touch started; {script}"]
        options = {"cwd": folder, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(argv, stdin=subprocess.DEVNULL, **options) as run:
            while not Path(folder, "started").exists():
                time.sleep(0.001)
            run.send_signal(signal.SIGSTOP)
            time.sleep(1.2)
            run.send_signal(signal.SIGCONT)
            return json.loads(run.stdout.read())


def run():
    for name, script in (("wall", "sleep 9"), ("cpu", TREE)):
        found = [_record(f"--{name}=0.5", script) for _ in range(ROUNDS)]
        assert {record["verdict"] for record in found} == {f"{name}-limit"}
        late = sorted(1000 * (record[f"{name}_seconds"] - 0.5) for record in found)
        what = f"past --{name} with jobsup stopped, the worst of {ROUNDS}"
        yield Row(what, late[-1], "ms", at_most=50, detail=f"median {late[ROUNDS // 2]:.1f} ms")
