"""Ids that follow from what a job is, so that they hold when the input is reordered or grows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from hashlib import blake2b

from ...base.text import printable
from ...job import Verdict
from .jobs import BatchJob

LONGEST_ID = 200
_BUCKETS = 1 << 12


def _digest(text: str) -> bytes:
    return blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()


def fingerprint(item: BatchJob) -> str:
    """Equal for the same work. Limits are left out, so that a job can be retried with more."""
    job = item.job
    return _digest(ascii((list(item.argv), job.cwd, item.env, job.stdin)) + item.identity()).hex()


def stands(verdict: Verdict, retry_failed: bool) -> bool:
    """Whether a resumed run keeps this result. A skipped job looks at its dependencies again."""
    if retry_failed:
        return verdict is Verdict.OK
    return verdict not in (Verdict.CANCELLED, Verdict.LOST, Verdict.SKIPPED)


class Naming:
    """Gives each order an id of its own: its label, then `label#2` and so on."""

    def __init__(
        self, reserved: Iterable[str], earlier: Callable[[str], tuple[Verdict, str] | None] | None
    ) -> None:
        # Eight bytes for each id, where a set would take a hundred.
        self._buckets: dict[int, bytearray] = {}
        self._repeats: dict[str, int] = {}
        self._earlier = earlier
        for id in reserved:
            self._claim(id)

    def name(self, item: BatchJob) -> Verdict | None:
        """Settle the order's id, and return the verdict that the same job already has."""
        if item.named:
            found = self._earlier(item.id) if self._earlier else None
            item.earlier = found[0] if found else None
            return found[0] if found and found[1] == item.fingerprint else None
        label = printable(item.id) or "''"
        if len(label) > LONGEST_ID:
            label = f"{label[: LONGEST_ID - 20]}...{_digest(item.id).hex()}"
        count = self._repeats.get(label, 0)
        while True:
            count += 1
            item.id = label if count == 1 else f"{label}#{count}"
            found = self._earlier(item.id) if self._earlier else None
            # An id that the run directory holds for another command stays that command's.
            if (found is None or found[1] == item.fingerprint) and self._claim(item.id):
                break
        if count > 1:
            self._repeats[label] = count
        item.earlier = found[0] if found else None
        return item.earlier

    def _claim(self, id: str) -> bool:
        digest = _digest(id)
        bucket = self._buckets.setdefault(hash(digest) % _BUCKETS, bytearray())
        if digest in bucket:
            return False
        bucket += digest
        return True
