"""What a batch is asked to do, whichever input it came from."""

from collections.abc import AsyncGenerator, Callable, Collection, Sequence
from typing import NamedTuple

from ...job import Job, Verdict


class Order:
    """One job of a batch, from its input to its result."""

    __slots__ = (
        "after",
        "argv",
        "at_start",
        "attempts",
        "earlier",
        "env",
        "fingerprint",
        "id",
        "job",
        "named",
        "number",
        "retries",
        "tag",
    )

    def __init__(self, id: str, number: int, argv: Sequence[str], job: Job, retries: int) -> None:
        self.id = id
        """Unless `named`, only a proposal until `Naming` has made it unique."""
        self.named = False
        """Whether the user chose the id."""
        self.number = number
        """Its place in the input, from 1."""
        self.argv = argv
        """The command, with `{#}` and `{%}` not yet filled in."""
        self.job = job
        self.retries = retries
        self.tag = id
        self.after: Sequence[str] = ()
        self.env: Sequence[tuple[str, str]] = ()
        """The variables that it sets."""
        self.at_start: Callable[[str, str], list[str]] | None = None
        """The command for a given number and slot, if it depends on them."""
        self.fingerprint = ""
        self.attempts = 0
        self.earlier: Verdict | None = None
        """The verdict that the run directory holds for its id. A cancellation leaves it there."""

    def argv_in(self, slot: int) -> Sequence[str]:
        return self.at_start(str(self.number), str(slot)) if self.at_start else self.argv


class Plan(NamedTuple):
    orders: AsyncGenerator[Order, None]
    total: int | None
    """None while the input is still being read."""
    awaited: Collection[str] = ()
    """The ids that some job comes after."""
    named: Collection[str] = ()
    """The ids that the user chose."""
    takes_stdin: bool = False
    """Whether the only job reads jobsup's own stdin."""
