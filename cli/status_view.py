"""A supervisor's status as a table, for `status` and `top`."""

import shlex
import sys
from collections.abc import Callable

from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from ..base.text import printable
from ..base.units import format_duration, format_size
from ..control.wire import Message

_NEAR_LIMIT = 0.8
_PIPED_WIDTH = 200
_ID_WIDTH = 24


def console() -> Console:
    return Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH, highlight=False)


def _against(used: float, limit: float | None, show: Callable[[float], str]) -> Text:
    if limit is None:
        return Text(show(used))
    return Text(f"{show(used)}/{show(limit)}", "red" if used >= _NEAR_LIMIT * limit else "")


def render(status: Message) -> Group:
    heading = Text(
        f"{status['name']} (pid {status['pid']}): {status['running']} of {status['parallel']} "
        f"slots in use, {status['queued']} queued, {status['finished']} finished"
    )
    if status["paused"]:
        heading.append(", paused", "bold yellow")
    if not status["jobs"] and not status["waiting"]:
        return Group(heading)
    table = Table(box=None, pad_edge=False, expand=sys.stdout.isatty())
    table.add_column("ID", overflow="fold", max_width=_ID_WIDTH if table.expand else None)
    for name in ("FRONT-END", "SLOT", "WALL", "CPU", "MEMORY"):
        table.add_column(name, no_wrap=True, justify="left" if name == "FRONT-END" else "right")
    table.add_column("COMMAND", no_wrap=True, ratio=1, max_width=None if table.expand else 100)
    for job in (*status["jobs"], *status["waiting"]):
        limits = job["limits"]
        figures = [Text("queued", "dim"), Text(), Text(), Text()]
        if "waits_for" in job:
            figures[1] = Text(f"needs {printable(job['waits_for'])}", "dim")
        if "slot" in job:
            figures = [
                Text(str(job["slot"] or "-")),
                _against(job["wall_seconds"], limits["wall"], format_duration),
                _against(job["cpu_seconds"], limits["cpu"], format_duration),
                _against(job["memory_bytes"], limits["memory"], format_size),
            ]
        command = Text(printable(shlex.join(job["argv"])))
        table.add_row(Text(printable(job["id"])), job["frontend"], *figures, command)
    return Group(heading, table)
