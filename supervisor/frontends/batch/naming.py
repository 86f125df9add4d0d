"""Ids that follow from what a job is, so that they hold when the input is reordered or grows."""

from collections.abc import Iterable, Iterator

from ...base.text import printable
from .identity import digest
from .jobs import BatchJob

LONGEST_ID = 200
_BUCKETS = 1 << 12


class Naming:
    """Gives each job an id of its own: its label, then `label#2` and so on."""

    def __init__(self, reserved: Iterable[str]) -> None:
        # Eight bytes for each id, where a set would take a hundred.
        self._buckets: dict[int, bytearray] = {}
        self._repeats: dict[str, int] = {}
        for id in reserved:
            self.claim(id)

    def proposals(self, item: BatchJob) -> Iterator[str]:
        """The ids to try, in order. One that the user chose is the only one, and is claimed."""
        if item.named:
            yield item.id
            return
        label = printable(item.id) or "''"
        if len(label) > LONGEST_ID:
            label = f"{label[: LONGEST_ID - 20]}...{digest(item.id).hex()}"
        count = self._repeats.get(label, 0)
        while True:
            count += 1
            if count > 1:
                self._repeats[label] = count
            yield label if count == 1 else f"{label}#{count}"

    def claim(self, id: str) -> bool:
        """False if it is taken."""
        key = digest(id)
        bucket = self._buckets.setdefault(hash(key) % _BUCKETS, bytearray())
        if key in bucket:
            return False
        bucket += key
        return True
