"""The order in which waiting work gets a slot. No I/O, and no knowledge of jobs.

A slot goes to the front-end that holds the fewest, then to its client that holds the fewest;
among equals they take turns. A client's own entries go by priority, then by submission.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from operator import attrgetter

_held = attrgetter("held")


class Entry:
    """Something that waits for a slot, and then holds it."""

    __slots__ = ("lane", "memory", "queued", "slot")

    def __init__(self, lane: Lane, memory: int) -> None:
        self.lane = lane
        self.memory = memory
        self.queued: int | None = None
        """Its number in the order of submission, while it waits."""
        self.slot: int | None = None
        """The slot it holds, counted from 1."""


class Group:
    """One front-end's lanes."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.held = 0
        self.waiting: dict[Lane, None] = {}  # lanes with entries, next turn first


class Lane:
    """One client's entries."""

    def __init__(self, group: Group) -> None:
        self.group = group
        self.held = 0
        self.length = 0
        # Withdrawn entries stay in the heap until they surface, or outnumber the rest.
        self.heap: list[tuple[int, int, Entry]] = []

    def head(self) -> Entry:
        heap = self.heap
        while heap[0][2].queued != heap[0][1]:
            heapq.heappop(heap)
        return heap[0][2]


class FairQueue:
    def __init__(self, memory_budget: int) -> None:
        self.length = 0
        self.held = 0
        self._memory_budget = memory_budget
        self._memory_held = 0
        self._submitted = 0
        self._waiting: dict[Group, None] = {}  # groups with entries, next turn first
        self._free_slots: list[int] = []

    def add(self, entry: Entry, priority: int = 0, place: int | None = None) -> None:
        """`place` is for an entry that comes back after `pop`."""
        lane = entry.lane
        self._submitted += 1
        entry.queued = place or self._submitted
        heapq.heappush(lane.heap, (-priority, entry.queued, entry))
        lane.length += 1
        self.length += 1
        lane.group.waiting[lane] = None
        self._waiting[lane.group] = None

    def withdraw(self, entry: Entry) -> None:
        lane = entry.lane
        entry.queued = None
        lane.length -= 1
        self.length -= 1
        if len(lane.heap) > 2 * lane.length:
            lane.heap = [item for item in lane.heap if item[2].queued == item[1]]
            heapq.heapify(lane.heap)
        if not lane.length:
            del lane.group.waiting[lane]
            if not lane.group.waiting:
                del self._waiting[lane.group]

    def take(self) -> Entry | None:
        """The entry whose turn it is, now holding a slot; None if nothing can start."""
        if not self._waiting:
            return None
        entry = min(min(self._waiting, key=_held).waiting, key=_held).head()
        if self._memory_held and entry.memory > max(0, self._memory_budget - self._memory_held):
            # Only entries that reserve no memory may pass, or a large one could wait forever.
            passing = next((head for head in self._heads() if not head.memory), None)
            if passing is None:
                return None
            entry = passing
        lane = entry.lane
        lane.group.waiting[lane] = lane.group.waiting.pop(lane)
        self._waiting[lane.group] = self._waiting.pop(lane.group)
        self.pop(entry)
        self.occupy(entry)
        return entry

    def pop(self, head: Entry) -> None:
        heapq.heappop(head.lane.heap)
        self.withdraw(head)

    def sole_head(self, lane: Lane) -> Entry | None:
        """The lane's next entry, if no other lane has any."""
        return lane.head() if lane.length == self.length else None

    def _heads(self) -> Iterator[Entry]:
        for group in sorted(self._waiting, key=_held):
            for lane in sorted(group.waiting, key=_held):
                yield lane.head()

    def occupy(self, entry: Entry) -> None:
        self._count(entry, 1)
        entry.slot = heapq.heappop(self._free_slots) if self._free_slots else self.held

    def vacate(self, entry: Entry) -> None:
        if entry.slot is not None:
            self._count(entry, -1)
            heapq.heappush(self._free_slots, entry.slot)
            entry.slot = None

    def hand_over(self, entry: Entry, successor: Entry) -> None:
        """Both are of one lane, and reserve the same memory."""
        successor.slot, entry.slot = entry.slot, None

    def _count(self, entry: Entry, change: int) -> None:
        self.held += change
        entry.lane.held += change
        entry.lane.group.held += change
        self._memory_held += change * entry.memory
