"""How far a batch has got, and its summary."""

import time
from collections import Counter

from ....base.units import format_duration
from ....job import Verdict
from ....store.record import describe_counts
from ..jobs import BatchJob


class Tally:
    def __init__(self) -> None:
        self.total: int | None = None
        """None while the input is still being read."""
        self.counts: Counter[Verdict] = Counter()
        self.earlier = 0
        """How many of the counted results were in the run directory already."""
        self.unrecorded = 0
        """How many jobs have ended, and wait for their result to reach the disk."""
        self.running: dict[BatchJob, float] = {}
        """When each running job began, oldest first."""
        self._began = time.monotonic()

    def progress(self) -> str:
        done = self.counts.total()
        total = "" if self.total is None else f" of {self.total:,}"
        text = f"{done:,}{total} done, {len(self.running)} running"
        if self.total is None or done == self.earlier:
            return text
        seconds_each = (time.monotonic() - self._began) / (done - self.earlier)
        return f"{text}, ETA {format_duration(seconds_each * max(0, self.total - done))}"

    def summary(self) -> str:
        done = self.counts.total()
        total = max(done + self.unrecorded, self.total or 0)
        others = {"not recorded": self.unrecorded, "not started": total - done - self.unrecorded}
        parts = [describe_counts(self.counts), *(f"{n:,} {s}" for s, n in others.items() if n)]
        elapsed = format_duration(time.monotonic() - self._began)
        text = f"{total:,} job{'s' * (total != 1)} in {elapsed}"
        if total:
            text += ": " + ", ".join(filter(None, parts))
        return text + f" ({self.earlier:,} from earlier)" * bool(self.earlier)
