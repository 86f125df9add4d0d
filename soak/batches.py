"""A batch on a short host, stopped and continued at random, whose every job has a known verdict."""

import json
import os
import select
import shlex
import signal
import subprocess
import time
from pathlib import Path

from tests.support import JOBSUP, PATIENCE, background
from tests.trouble.support import PYTHON, SPIN, plain_user, records

HOARD = "import os, time; os.fork(); held = b'x' * (40 << 20); time.sleep({})"
COUNTED = "".join(f"{number}\n" for number in range(1, 200_001))
# A stop lasts up to this long, more than the tightest wall limit that must not be reached.
LONGEST_STOP = 4


def kinds(marker):
    """Each job, then the verdict, leftovers and stdout that it is built to have."""
    trap = f"trap 'echo best' TERM; sleep {marker} & wait"
    return [
        ({"command": "sleep 0.2; seq 200000", "wall": 3.5}, "ok", 0, COUNTED),
        ({"command": "echo a | cat; exit 4"}, "failed", 0, "a\n"),
        ({"command": "(sleep 0.1; echo late) &", "linger": 60}, "ok", 0, "late\n"),
        ({"command": f"sleep {marker} &", "linger": 0.05}, "ok", 1, ""),
        ({"command": trap, "wall": 1, "grace": 60}, "wall-limit", 0, "best\n"),
        ({"command": ["sleep", str(marker)], "wall": 0.1}, "wall-limit", 0, ""),
        ({"command": "yes >/dev/null & wait", "cpu": 0.1}, "cpu-limit", 0, ""),
        ({"command": [*PYTHON, SPIN.format(0.1)], "cpu": 0.5}, "ok", 0, ""),
        ({"command": [*PYTHON, HOARD.format(20)], "memory": "60M"}, "memory-limit", 0, ""),
        ({"command": [*PYTHON, HOARD.format(0.1)], "memory": "120M", "linger": 60}, "ok", 0, ""),
        ({"command": ["yes"], "output_limit": "4B"}, "output-limit", 0, "y\ny\n"),
        ({"command": "kill -SEGV $$"}, "signalled", 0, ""),
        ({"command": "echo $CUDA_VISIBLE_DEVICES", "needs": "gpu=0.5", "cores": 9}, "ok", 0, "7\n"),
        (
            {"command": "mkdir a && sleep 0.1 && rmdir a", "needs": "port=1"},
            "ok",
            0,
            "",
        ),
        ({"command": ["no-such-program"]}, "start-failed", 0, ""),
        # Long enough to be running at a stop.
        *[({"command": ["sleep", "1"], "wall": 3.5}, "ok", 0, "")] * 4,
        *[({"command": ["true"]}, "ok", 0, "")] * 8,
    ]


def batch_on_a_short_host(soak, random):
    chosen = random.choices(kinds(soak.marker), k=30)
    lines = "".join(json.dumps({"id": id, **job}) + "\n" for id, (job, *_) in enumerate(chosen))
    # Only root can become a user whose limit on processes counts nothing else.
    processes = random.choice([14, 24, 60]) if os.getuid() == 0 else None
    with plain_user(processes) as user:
        home = Path(user[user.index("-C") + 1])
        (home / "jobs.jsonl").write_text(lines)
        argv = [*user, "prlimit", f"--nofile={random.choice([32, 48, 64])}", *JOBSUP, "run"]
        argv += ["--json", "-j30", "--out=run", "--file=jobs.jsonl"]
        argv += ["--gpus=7", "--resource=port=1"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with background(argv, process_group=0, **pipes) as run:
            select.select([run.stdout], [], [], PATIENCE)  # Stops must not all fall in its start.
            for _ in range(2):
                time.sleep(random.uniform(0, 0.8))
                run.send_signal(random.choice([signal.SIGSTOP, signal.SIGTSTP]))
                time.sleep(random.choice([0.1, LONGEST_STOP]))
                run.send_signal(signal.SIGCONT)
            printed, said = run.communicate(timeout=4 * PATIENCE)
        found = {int(record["id"]): record for record in records(printed)}
        assert len(found) == len(chosen) and b"Traceback" not in said, said.decode()
        for id, (job, *expected) in enumerate(chosen):
            record, name = found[id], found[id]["stdout_file"]
            stdout = (home / "run" / name).read_text() if name else ""
            got = [record["verdict"], record["leftovers"], stdout]
            assert got == expected, f"{job} gave {record} under {shlex.join(argv)}"
            soak.count("batch jobs with the verdict that they were built for")
    if b"fewer jobs at once" in said:
        soak.count("batches that ran short")
