"""The slots, and the order in which waiting work gets them. No I/O, and no knowledge of jobs.

A slot goes to the front-end that holds the fewest, then to its client that holds the fewest;
among equals they take turns. A client's own requests go by priority, then by submission.
When it is the turn of a request for several slots, nothing passes it while they come free.

One front-end may have slots of its own, and then waits for nothing but those. Cron does.
"""

from __future__ import annotations

import heapq
import itertools
from operator import attrgetter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .pinning import Pinning

_held = attrgetter("held")


class SlotRequest:
    """Something that waits for a slot, and then holds it."""

    __slots__ = ("client", "cpus", "memory", "place", "priority")

    def __init__(self, client: ClientQueue, memory: int = 0, priority: int = 0) -> None:
        self.client = client
        self.memory = memory
        self.priority = priority
        self.place = 0
        """Its number in the order of submission while it waits, and otherwise 0."""
        self.cpus: tuple[int, ...] = ()
        """The processors that go with its slot, if its client pins."""


class FrontendQueue:
    def __init__(self, name: str) -> None:
        self.name = name
        self.held = 0
        self.waiting: dict[ClientQueue, None] = {}  # those with requests, next turn first


class ClientQueue:
    def __init__(self, frontend: FrontendQueue) -> None:
        self.frontend = frontend
        self.cores = 1
        """How many slots each of its requests takes."""
        self.pinning: Pinning | None = None
        self.held = 0
        self.length = 0
        # Withdrawn requests stay in the heap until they surface, or outnumber the rest.
        self.heap: list[tuple[int, int, SlotRequest]] = []

    def head(self) -> SlotRequest:
        heap = self.heap
        while heap[0][2].place != heap[0][1]:
            heapq.heappop(heap)
        return heap[0][2]


class FairQueue:
    def __init__(self, memory_budget: int) -> None:
        self.length = 0
        self.slots = 0
        self.held = 0
        """Of the shared slots."""
        self.with_own_slots: FrontendQueue | None = None
        self.own_slots: float = 0
        self.holders: dict[SlotRequest, int] = {}
        """Each request that holds a slot, and that slot's number, counted from 1."""
        self._memory_budget = memory_budget
        self._memory_held = 0
        self._places = itertools.count(1)
        self._waiting: dict[FrontendQueue, None] = {}  # those with requests, next turn first
        self._free_slots: list[int] = []

    def resize(self, slots: int) -> None:
        self.slots = slots

    def add(self, request: SlotRequest) -> None:
        self.length += 1
        self._insert(request, next(self._places))

    def withdraw(self, request: SlotRequest) -> bool:
        """False if it was no longer waiting."""
        if not request.place:
            return False
        self.length -= 1
        self._remove(request)
        return True

    def take(self) -> SlotRequest | None:
        """The request whose turn it is, now holding a slot; None if nothing can start."""
        waiting = self._waiting
        if (exempt := self.with_own_slots) is not None and exempt.waiting:
            if self.slots and exempt.held < self.own_slots:
                return self._give(min(exempt.waiting, key=_held).head())
            waiting = {each: None for each in waiting if each is not exempt}
        if not waiting or self.held >= self.slots:
            return None
        request = min(min(waiting, key=_held).waiting, key=_held).head()
        if self._memory_held and request.memory > max(0, self._memory_budget - self._memory_held):
            # Only requests that reserve no memory may pass, or a large one could wait forever.
            frontends = sorted(waiting, key=_held)
            heads = (one.head() for each in frontends for one in sorted(each.waiting, key=_held))
            if (passing := next((head for head in heads if not head.memory), None)) is None:
                return None
            request = passing
        client = request.client
        if (client.cores > 1 or client.pinning) and not self._find_cores(request):
            return None
        return self._give(request)

    def _give(self, request: SlotRequest) -> SlotRequest:
        client, frontend = request.client, request.client.frontend
        frontend.waiting[client] = frontend.waiting.pop(client)
        self._waiting[frontend] = self._waiting.pop(frontend)
        self.length -= 1
        self._remove(request)
        self._occupy(request)
        return request

    def take_after(self, finished: SlotRequest) -> SlotRequest | None:
        self.vacate(finished)
        return self.take()

    def occupy_if_free(self, request: SlotRequest) -> bool:
        """Give it a slot now, if one is free and nothing waits."""
        if free := self.held < self.slots and not self._waiting and self._find_cores(request):
            self._occupy(request)
        return free

    def vacate(self, request: SlotRequest) -> None:
        if request in self.holders:
            self._count(request, -1)
            heapq.heappush(self._free_slots, self.holders.pop(request))
            if request.client.pinning:
                request.client.pinning.give_back(request.cpus)

    def _find_cores(self, request: SlotRequest) -> bool:
        client = request.client
        # One that wants more slots than there are runs alone.
        if self.held and self.held + client.cores > self.slots:
            return False
        if client.pinning:
            request.cpus = client.pinning.borrow(self.slots)
            return bool(request.cpus)
        return True

    def _insert(self, request: SlotRequest, place: int) -> None:
        client = request.client
        request.place = place
        heapq.heappush(client.heap, (-request.priority, place, request))
        client.length += 1
        client.frontend.waiting[client] = None
        self._waiting[client.frontend] = None

    def _remove(self, request: SlotRequest) -> None:
        client = request.client
        request.place = 0
        client.length -= 1
        if client.heap[0][2] is request:
            heapq.heappop(client.heap)
        if len(client.heap) > 2 * client.length:
            client.heap = [item for item in client.heap if item[2].place == item[1]]
            heapq.heapify(client.heap)
        if not client.length:
            del client.frontend.waiting[client]
            if not client.frontend.waiting:
                del self._waiting[client.frontend]

    def _occupy(self, request: SlotRequest) -> None:
        self._count(request, 1)
        free = self._free_slots
        self.holders[request] = heapq.heappop(free) if free else len(self.holders) + 1

    def _count(self, request: SlotRequest, change: int) -> None:
        client = request.client
        slots = change * client.cores
        if client.frontend is not self.with_own_slots:
            self.held += slots
        client.held += slots
        client.frontend.held += slots
        self._memory_held += change * request.memory
