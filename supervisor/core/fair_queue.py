"""The order in which waiting work gets slots, and whatever else it needs. No I/O, and no jobs.

A slot goes to the front-end that holds the fewest, then to its client that holds the fewest; among
equals they take turns. A client's own requests go by priority, then by submission.

A client has a *lane* for each set of named pools that its requests need, so that one which waits
for a GPU is not in front of one that needs none. Only the head of a lane can start. A lane whose
head does not fit in its turn is *passed over*, and comes first from then on, until it has had its
turn. Meanwhile nobody may take from the pool that it lacks, nor from those that come before that
one in its need. So those pools only fill up, and it gets each in turn. The pools after it stay open
to all. As the slots come last, nothing passes a request that lacks only those.

One front-end may have slots of its own, and then waits for nothing but those. Cron does.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterator
from operator import attrgetter

from .resources import NO_SHARE, ONE_SLOT, SLOTS, Need, Resources

_held = attrgetter("held")


class SlotRequest:
    """Something that waits for a slot, and then holds it."""

    __slots__ = ("client", "lane", "need", "place", "priority", "share")

    def __init__(self, client: ClientQueue, need: Need = ONE_SLOT, priority: int = 0) -> None:
        self.client = client
        self.need = need
        self.priority = priority
        self.lane = client.lane_for(need) if need.named else client.plain_lane
        self.place = 0
        """Its number in the order of submission while it waits, and otherwise 0."""
        self.share = NO_SHARE


class FrontendQueue:
    def __init__(self, name: str) -> None:
        self.name = name
        self.held = 0
        self.waiting: dict[ClientQueue, None] = {}  # those with requests, next turn first


class Lane:
    def __init__(self) -> None:
        self.length = 0
        # Withdrawn requests stay in the heap until they surface, or outnumber the rest.
        self.heap: list[tuple[int, int, SlotRequest]] = []

    def first(self) -> tuple[int, int, SlotRequest]:
        heap = self.heap
        while heap[0][2].place != heap[0][1]:
            heapq.heappop(heap)
        return heap[0]


class ClientQueue:
    def __init__(self, frontend: FrontendQueue) -> None:
        self.frontend = frontend
        self.held = self.length = 0
        self.plain_lane = Lane()
        self._lanes: dict[tuple[str, ...], Lane] = {(): self.plain_lane}

    def lane_for(self, need: Need) -> Lane:
        return self._lanes.setdefault(tuple(name for name, _ in need.named), Lane())

    def heads(self) -> list[SlotRequest]:
        """Of its lanes, in its own order."""
        return [
            each[2] for each in sorted(one.first() for one in self._lanes.values() if one.length)
        ]

    def head(self) -> SlotRequest:
        plain = self.plain_lane
        return plain.first()[2] if plain.length == self.length else self.heads()[0]


class FairQueue:
    def __init__(self, resources: Resources) -> None:
        self.length = 0
        self.resources = resources
        self.with_own_slots: FrontendQueue | None = None
        self.own_slots: float = 0
        self.holders: dict[SlotRequest, int] = {}
        """Each request that holds a slot, and that slot's number, counted from 1."""
        self._places = itertools.count(1)
        self._waiting: dict[FrontendQueue, None] = {}  # those with requests, next turn first
        self._passed_over: dict[Lane, None] = {}  # the earliest first
        self._withheld: set[str] = set()  # the pools kept for those, as of the last turn
        self._free_slots: list[int] = []

    def resize(self, slots: int) -> None:
        self.resources.slots = slots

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
        waiting, resources = self._waiting, self.resources
        if (exempt := self.with_own_slots) is not None and exempt.waiting:
            if resources.slots and exempt.held < self.own_slots:
                return self._give(min(exempt.waiting, key=_held).head())
            waiting = {each: None for each in waiting if each is not exempt}
        if not waiting or resources.slots_used >= resources.slots:
            return None
        if not self._passed_over:  # As it mostly is, and then nothing need be sorted.
            request = min(min(waiting, key=_held).waiting, key=_held).head()
            if resources.lacking(request.need) is None:
                return self._give(request)
        self._withheld = set()
        for request in self._heads_in_turn(waiting):
            if (pool := resources.lacking(request.need, self._withheld)) is None:
                return self._give(request)
            self._passed_over[request.lane] = None
            if pool == SLOTS:
                break
            pools = request.need.pools()
            self._withheld.update(pools[: pools.index(pool) + 1])
        return None

    def waits_for(self, request: SlotRequest) -> str:
        """The pool that holds a waiting request back."""
        withheld = self._withheld if self._passed_over else ()
        return self.resources.lacking(request.need, withheld) or SLOTS

    def _heads_in_turn(self, frontends: dict[FrontendQueue, None]) -> Iterator[SlotRequest]:
        first = dict(self._passed_over)
        yield from (lane.first()[2] for lane in first)
        for frontend in sorted(frontends, key=_held):
            for client in sorted(frontend.waiting, key=_held):
                yield from (head for head in client.heads() if head.lane not in first)

    def _give(self, request: SlotRequest) -> SlotRequest:
        client, frontend = request.client, request.client.frontend
        frontend.waiting[client] = frontend.waiting.pop(client)
        self._waiting[frontend] = self._waiting.pop(frontend)
        self._passed_over.pop(request.lane, None)
        self.length -= 1
        self._remove(request)
        self._occupy(request)
        return request

    def take_after(self, finished: SlotRequest) -> SlotRequest | None:
        self.vacate(finished)
        return self.take()

    def occupy_if_free(self, request: SlotRequest) -> bool:
        """Give it a slot now, if one is free and nothing waits."""
        if free := not (self._waiting or self.resources.lacking(request.need)):
            self._occupy(request)
        return free

    def vacate(self, request: SlotRequest) -> None:
        if request in self.holders:
            heapq.heappush(self._free_slots, self.holders.pop(request))
            client = request.client
            client.held -= request.need.cores
            client.frontend.held -= request.need.cores
            if client.frontend is not self.with_own_slots:
                self.resources.give_back(request.need, request.share)

    def _insert(self, request: SlotRequest, place: int) -> None:
        client = request.client
        request.place = place
        heapq.heappush(request.lane.heap, (-request.priority, place, request))
        request.lane.length += 1
        client.length += 1
        client.frontend.waiting[client] = None
        self._waiting[client.frontend] = None

    def _remove(self, request: SlotRequest) -> None:
        client, lane = request.client, request.lane
        request.place = 0
        client.length -= 1
        lane.length -= 1
        if lane.heap[0][2] is request:
            heapq.heappop(lane.heap)
        if len(lane.heap) > 2 * lane.length:
            lane.heap = [item for item in lane.heap if item[2].place == item[1]]
            heapq.heapify(lane.heap)
        if not lane.length:
            self._passed_over.pop(lane, None)
        if not client.length:
            del client.frontend.waiting[client]
            if not client.frontend.waiting:
                del self._waiting[client.frontend]

    def _occupy(self, request: SlotRequest) -> None:
        client, free = request.client, self._free_slots
        self.holders[request] = heapq.heappop(free) if free else len(self.holders) + 1
        client.held += request.need.cores
        client.frontend.held += request.need.cores
        if client.frontend is not self.with_own_slots:
            request.share = self.resources.take(request.need)
