"""`make fuzz`, or `make fuzz ARGS="--seconds 30 why3 dms"`. Inputs are kept in build/fuzz/."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

import atheris

parser = argparse.ArgumentParser(prog="fuzz")
parser.add_argument("names", nargs="*", help="by default, every target")
parser.add_argument("--seconds", type=int, default=180, help="for each target")
parser.add_argument("--here", action="store_true", help="fuzz one target in this process")
options = parser.parse_args()

with atheris.instrument_imports(include=["jobsup"] if options.here else ["nothing"]):
    from .targets import TARGETS


def fuzz_here(name):
    function, seeds = TARGETS[name]
    corpus = Path("build/fuzz", name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [f"-max_total_time={options.seconds}", "-timeout=20", "-max_len=8192"]
    flags += ["-print_final_stats=1", f"-artifact_prefix={corpus}-"]
    atheris.Setup([name, *flags, str(corpus)], function)
    atheris.Fuzz()


def found_something(name):
    """libFuzzer ends its process, so each target has its own."""
    argv = [sys.executable, "-m", "fuzz", "--here", f"--seconds={options.seconds}", name]
    run = subprocess.run(argv, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    runs = re.search(r"number_of_executed_units: (\d+)", run.stdout)
    outcome = f"FOUND\n{run.stdout[-3000:]}" if run.returncode else "nothing found"
    print(f"{name:<12} {int(runs[1]) if runs else 0:>12,} inputs: {outcome}", flush=True)
    return bool(run.returncode)


if unknown := set(options.names) - TARGETS.keys():
    parser.error(f"no target {', '.join(unknown)}; there are: {', '.join(TARGETS)}")
if options.here:
    fuzz_here(options.names[0])
sys.exit(any([found_something(name) for name in options.names or TARGETS]))  # noqa: C419
