"""`make test-faults`. ARGS="--seconds 60" is a seeded sample, and "queue:fsync:EIO:3" one point."""

import argparse
import multiprocessing
import random
import shutil
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed

from . import tracing
from .points import FAULTS, load_everything, try_point
from .scenarios import SCENARIOS


def run_series(scenario, fault, numbers, deadline):
    """Try these numbers in turn, until one is past the scenario's last such call."""
    counts, problems = Counter(), []
    for number in numbers:
        if time.monotonic() > deadline:
            break
        outcome, problem = try_point(scenario, point := fault._replace(number=number))
        counts[scenario, outcome] += 1
        if problem:
            problems.append(f"--- {scenario}:{point}\n{problem}")
        if outcome == "past":
            break
    return counts, problems


def chosen_series(options):
    draw = random.Random(options.seed)
    series = []
    for wanted in options.points or [""]:
        scenario, call, error, number = [*wanted.split(":"), "", "", ""][:4]
        for name in [scenario] if scenario else SCENARIOS:
            for fault in FAULTS:
                if call not in ("", fault.call) or error not in ("", fault.error):
                    continue
                if number and fault.lasts == number.endswith("+"):
                    series.append((name, fault, [int(number.rstrip("+"))]))
                elif not number:
                    step = draw.randint(5, 15) if options.seconds else 1
                    series.append(
                        (name, fault, range(draw.randint(1, (step + 2) // 3), 9999, step))
                    )
    draw.shuffle(series)
    return series


parser = argparse.ArgumentParser(prog="sweep", description=__doc__)
parser.add_argument("points", nargs="*", metavar="SCENARIO[:CALL[:ERROR[:N[+]]]]")
parser.add_argument("--seconds", type=float, help="try a sample, for about this long")
parser.add_argument("--seed", type=int, default=1, help="chooses the sample")
parser.add_argument("--workers", type=int, default=4, help="most of a run is waiting")
parser.add_argument("--stretch", type=int, default=tracing.STRETCH, help="calls that N+ fails")
options = parser.parse_args()
tracing.STRETCH = options.stretch
if not shutil.which("strace"):
    sys.exit("the sweep needs strace")
load_everything()
deadline = time.monotonic() + (options.seconds or float("inf"))
totals, failed = Counter(), 0
with ProcessPoolExecutor(options.workers, multiprocessing.get_context("fork")) as pool:
    for done in as_completed(
        pool.submit(run_series, *each, deadline) for each in chosen_series(options)
    ):
        counts, problems = done.result()
        totals += counts
        failed += len(problems)
        for problem in problems:
            print(problem, flush=True)
for name in SCENARIOS:
    print(f"{name:<10} {totals[name, 'faulted']:>5} fault points")
faulted = sum(totals[name, "faulted"] for name in SCENARIOS)
print(f"{max(faulted - failed, 0)} passed, {failed} failed")
sys.exit(bool(failed) or not faulted)
