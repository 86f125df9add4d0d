"""The progress display on a terminal: a bar, counts by verdict, and the longest-running jobs."""

import itertools
import time

from rich.console import Console
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ....base.units import format_duration
from ....job import Verdict
from ....store.record import verdict_style
from .tally import Tally

_JOBS_SHOWN = 5
console = Console(stderr=True, highlight=False)


def render(tally: Tally) -> str:
    top = Table.grid(padding=(0, 1))
    top.add_column()
    top.add_column(no_wrap=True)
    bar = ProgressBar(
        tally.total, tally.counts.total(), width=console.width // 3, complete_style="green"
    )
    top.add_row(bar, tally.progress())
    counts = Text("  ").join(
        Text(f"{tally.counts[each]:,} {each}", verdict_style(each))
        for each in Verdict
        if tally.counts[each]
    )
    now = time.monotonic()
    shown = max(0, min(_JOBS_SHOWN, console.height - 4))
    jobs = [
        Text.assemble((f"{format_duration(now - began):>8}  ", "dim"), item.id)
        for item, began in itertools.islice(tally.running.items(), shown)
    ]
    with console.capture() as captured:
        for line in (top, *filter(None, [counts]), *jobs):
            console.print(line, no_wrap=True, overflow="ellipsis")
    return captured.get()
