"""The colour of each verdict on a terminal."""

from ..job import Verdict


def verdict_style(verdict: Verdict) -> str:
    if verdict is Verdict.OK:
        return "green"
    if verdict in (Verdict.CANCELLED, Verdict.SKIPPED):
        return "dim"
    return "yellow" if verdict.endswith("-limit") else "red"
