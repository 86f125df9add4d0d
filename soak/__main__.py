"""`make soak`, or `make soak ARGS="--seconds 60 --jobs 0 --seed 7"`."""

import argparse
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
with tempfile.TemporaryDirectory(prefix="soak-") as folder:
    counts, problems = soak(Path(folder), **vars(parser.parse_args()))
for what, count in sorted(counts.items()):
    print(f"{count:>10,}  {what}")
print(*problems[:20], f"{len(problems)} problems", sep="\n")
sys.exit(bool(problems))
