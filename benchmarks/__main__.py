"""`make bench`, or `make bench ARGS="why3 batch"` for some of it."""

import sys
from importlib import import_module
from pathlib import Path

from .measure import Unavailable


def show(row):
    target, met = "", True
    if row.at_least is not None:
        target, met = f">= {row.at_least:g}", row.value >= row.at_least
    if row.at_most is not None:
        target, met = f"<= {row.at_most:g}", row.value <= row.at_most
    standing = ("met" if met else "MISSED") if target else ""
    figure = f"{row.value:,.0f}" if row.value >= 1000 else f"{row.value:.2f}"
    print(f"  {row.what:<64} {figure:>9} {row.unit:<7} {target:<10} {standing:<6} {row.detail}")


def main():
    known = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(known)}")
    sys.stdout.reconfigure(line_buffering=True)
    for name in sys.argv[1:] or known:
        print(name)
        try:
            for row in import_module(f".bench_{name}", __package__).run():
                show(row)
        except Unavailable as reason:
            print(f"  skipped: {reason}")


main()
