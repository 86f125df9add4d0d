"""`make soak`, or `make soak ARGS="--seconds 60 --jobs 0 --seed 7"`."""

import argparse
import logging
import shutil
import sys
import tempfile
from pathlib import Path

from .run import soak

parser = argparse.ArgumentParser(prog="soak", description="It runs until both amounts are reached.")
parser.add_argument("--seconds", type=int, default=600)
parser.add_argument("--jobs", type=int, default=200_000)
parser.add_argument(
    "--seed", type=int, default=1, help="fixes each client's choices, not the timing"
)
options = parser.parse_args()
logging.getLogger("jobsup").setLevel(logging.ERROR)  # The Executor's leftovers are meant.
folder = Path(tempfile.mkdtemp(prefix="soak-"))
print(f"The server's log and state are in {folder}, which stays after a problem.", flush=True)
counts, problems = soak(folder, **vars(options))
if not problems:
    shutil.rmtree(folder)
for what, count in sorted(counts.items()):
    print(f"{count:>10,}  {what}")
print(*problems[:20], f"{len(problems)} problems", sep="\n")
sys.exit(bool(problems))
