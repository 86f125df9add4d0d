"""Giving out slots, and running the jobs that get one in the supervisor's nursery."""

from collections import deque
from collections.abc import Callable

import trio

from ..job import CANCELLED, Result
from .accepted import AcceptedJob, Ended
from .fair_queue import ClientQueue, FairQueue, SlotRequest
from .resources import ONE_SLOT
from .runner import Runner


class Scheduler:
    def __init__(
        self, nursery: trio.Nursery, queue: FairQueue, new_runner: Callable[[], Runner], size: int
    ) -> None:
        self.queue = queue
        self.capacity = size
        self.closed = False
        self.finished = 0
        self.jobs: dict[ClientQueue, dict[AcceptedJob, None]] = {}
        """Every accepted job that has no result yet, oldest first."""
        self.running: dict[AcceptedJob, None] = {}
        self._submitters = trio.lowlevel.ParkingLot()
        self._unclaimed: deque[AcceptedJob] = deque()
        self._nursery = nursery
        self._new_runner = new_runner

    def resize(self, slots: int) -> None:
        self.queue.resize(0 if self.closed else slots)
        self.dispatch()

    async def wait_for_room(self, client: ClientQueue) -> None:
        # A client with nothing queued may add one, so that another's backlog cannot lock it out.
        while self.queue.length >= self.capacity and client.length and not self.closed:
            await self._submitters.park()

    def accept(self, accepted: AcceptedJob, *, needs_slot: bool) -> None:
        if self.closed:
            raise trio.ClosedResourceError("the supervisor has been closed")
        if accepted.need is not ONE_SLOT:
            self.queue.resources.check(accepted.need)
        self.jobs.setdefault(accepted.client, {})[accepted] = None
        if needs_slot:
            self.queue.add(accepted)
            self.dispatch()
        else:
            self._begin(self._mark_running(accepted))

    @trio.lowlevel.enable_ki_protection
    def cancel(self, accepted: AcceptedJob) -> None:
        if self.queue.withdraw(accepted):
            self._wake_submitters(accepted)
            self._end(accepted, CANCELLED)
        elif not isinstance(accepted.state, Ended):
            accepted.interrupt()
        self.dispatch()

    @trio.lowlevel.enable_ki_protection
    def close(self) -> None:
        """Cancel every job, and accept no more."""
        self.closed = True
        self.resize(0)
        self._submitters.unpark_all()
        for accepted in [each for jobs in self.jobs.values() for each in jobs]:
            self.cancel(accepted)

    def dispatch(self) -> None:
        while (accepted := self._grant(self.queue.take())) is not None:
            self._begin(accepted)

    def _grant(self, request: SlotRequest | None) -> AcceptedJob | None:
        """Give out free slots, from `request` on, until one goes to a job. The caller runs that."""
        while request is not None:
            self._wake_submitters(request)
            if isinstance(request, AcceptedJob):
                return self._mark_running(request)
            assert isinstance(request, Slot)
            request.granted.set()
            request = self.queue.take()
        return None

    def _wake_submitters(self, left: SlotRequest) -> None:
        # Not at the first gap, so that a submitter adds many jobs per wake-up.
        if self._submitters and (
            not left.client.length or self.queue.length < self.capacity - self.capacity // 64
        ):
            self._submitters.unpark_all()

    def _mark_running(self, accepted: AcceptedJob) -> AcceptedJob:
        self.running[accepted] = None
        accepted.leave_queue(self.queue.holders.get(accepted))
        return accepted

    def _begin(self, accepted: AcceptedJob) -> None:
        # Trio runs new tasks in any order, so each takes the oldest job rather than its own.
        self._unclaimed.append(accepted)
        self._nursery.start_soon(self._work)

    def _end(self, accepted: AcceptedJob, result: Result) -> None:
        self.running.pop(accepted, None)
        del self.jobs[accepted.client][accepted]
        if not self.jobs[accepted.client]:
            del self.jobs[accepted.client]
        self.finished += 1
        accepted.end(result)

    # A KeyboardInterrupt here would leave a job without its result. It goes to the main task.
    @trio.lowlevel.enable_ki_protection
    async def _work(self) -> None:
        """Run one job after another: a new task for each would cost a turn of the event loop."""
        accepted: AcceptedJob | None = self._unclaimed.popleft()
        runner, resources = self._new_runner(), self.queue.resources
        # Jobs end through `close`, which gives each its result first.
        with trio.CancelScope(shield=True):
            while accepted is not None:
                # The observer hears before the slot is free, since it may cancel the next job.
                self._end(accepted, await runner.run(accepted))
                accepted = self._grant(self.queue.take_after(accepted))
                if resources.slots_used < resources.slots or self.queue.with_own_slots:
                    self.dispatch()


class Slot(SlotRequest):
    """A right to run, for work on processes from `Client.open_process`. It can be held again.

    Never wait for a queued job while holding a slot: at `-j 1` that is a deadlock.
    """

    __slots__ = ("_scheduler", "granted")

    def __init__(self, scheduler: Scheduler, client: ClientQueue) -> None:
        SlotRequest.__init__(self, client)
        self._scheduler = scheduler

    async def acquire(self) -> None:
        """Wait for our turn. Not a checkpoint when a slot is free."""
        queue = self._scheduler.queue
        if self in queue.holders or queue.occupy_if_free(self):
            return
        self.granted = trio.Event()
        queue.add(self)
        self._scheduler.dispatch()
        try:
            await self.granted.wait()
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        """Give the slot back. Harmless when it is not held."""
        scheduler = self._scheduler
        if scheduler.queue.withdraw(self):
            scheduler._wake_submitters(self)
        scheduler.queue.vacate(self)
        scheduler.dispatch()

    async def __aenter__(self) -> None:
        await self.acquire()

    async def __aexit__(self, *_: object) -> None:
        self.release()
