"""Sending a slot's next jobs ahead to its keeper, which then starts each without asking.

For jobs of a millisecond, waking the supervisor between two of them costs as much as the job. So
while a slot's jobs are that short, and one client has the queue to itself, the keeper is sent
several in advance, and we collect their results in bunches. The jobs that one keeper has been sent
are its *chain*. The two classes here behave as their base classes do, only faster.

A job in a chain is in one of three states:

    sent      It is out of its client's heap and in `sent`, but still counts as queued. The keeper
              has the request, and one *permit* for it in a counter that both sides can take from.
    begun     The keeper has taken the permit, and runs the job or has run it. We learn that with
              the result of the job before it, and then pass that job's slot on to it.
    recalled  We have taken the permit, so the keeper never starts it. It is back in its old place.

What always holds:

- Each permit is taken once, by one side. So no job runs twice or not at all, though neither side
  waits for the other. The keeper works from the front of the chain, and so a recall gets its tail.
- Whatever could change what runs next recalls first: a cancel, a resize or a pause, another
  client's job, or a higher priority. A job that has begun by then is simply a running job.
- A chain's jobs need just what the job before them has, so passing the slot on changes no count.
- A job that turns out to be long holds up its chain for `_PATIENCE_SECONDS` at most.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import trio

from ..job import Result
from ..process.interface import ChainedTree, Launcher, Shortage, Tree
from .accepted import AcceptedJob, Starting
from .fair_queue import FairQueue, SlotRequest
from .resources import NO_SHARE, Resources
from .runner import Runner
from .shortage import ShortageLine

_SHORT_SECONDS = 0.008
_SHORT_JOBS_FIRST = 4
_LONGEST_CHAIN = 64
# With the longest chain. The keeper needs about twice as long to get through one.
_NAP_SECONDS = 0.02
# A job that outlasts this is not short after all, and must not hold up those behind it.
_PATIENCE_SECONDS = 0.02


@dataclass(slots=True)
class Chain:
    """The jobs that one keeper has been sent, each with the place that it had in the queue."""

    tree: ChainedTree
    """That of the job before them."""
    jobs: deque[tuple[AcceptedJob, int]] = field(default_factory=deque)
    recalled: bool = False


class AheadQueue(FairQueue):
    dispatch: Callable[[], None]
    """To call when jobs come back, since a free slot may want them."""

    def __init__(self, resources: Resources) -> None:
        super().__init__(resources)
        self.chains: dict[SlotRequest, Chain] = {}
        """By the running job that each follows."""
        self.sent: dict[SlotRequest, Chain] = {}

    def resize(self, slots: int) -> None:
        self._recall_all()
        super().resize(slots)

    def add(self, request: SlotRequest) -> None:
        for first in self.chains if self.sent else ():
            if first.client is not request.client or first.priority < request.priority:
                self._recall_all()
                break
        super().add(request)

    def withdraw(self, request: SlotRequest) -> bool:
        if request in self.sent:
            self.recall(self.sent[request])
        return super().withdraw(request)

    def take_after(self, finished: SlotRequest) -> SlotRequest | None:
        if finished in self.chains and not self.chains[finished].tree.has_successor:
            self.end_chain(finished)
        if finished not in self.chains:
            return super().take_after(finished)
        chain = self.chains.pop(finished)
        successor, _ = chain.jobs.popleft()
        del self.sent[successor]
        self.length -= 1
        self.chains[successor] = chain
        self.holders[successor] = self.holders.pop(finished)
        return successor

    def end_chain(self, last: SlotRequest) -> None:
        """The keeper has stopped at this job, and dropped any others."""
        if (chain := self.chains.pop(last, None)) is not None:
            self._put_back(chain, len(chain.jobs))

    def extend(self, current: AcceptedJob, tree: ChainedTree, longest: int) -> None:
        """Send the keeper of `current` those of the next jobs that can go."""
        chain = self.chains.get(current) or self.chains.setdefault(current, Chain(tree))
        client, slots = current.client, self.resources.slots
        if chain.recalled or self.resources.slots_used > slots:
            return
        # Enough stay behind for every other slot to go on.
        while len(chain.jobs) < longest and slots < client.length == self.length - len(self.sent):
            head = client.head()
            if not (
                isinstance(head, AcceptedJob)
                and head.observer.can_be_sent_ahead
                and (head.need, head.priority) == (current.need, current.priority)
                and tree.offer(head.job, head.setup)
            ):
                break
            chain.jobs.append((head, head.place))
            self.sent[head] = chain
            self._remove(head)
        tree.send_offers()

    def recall(self, chain: Chain) -> None:
        """Put back in the queue every job that the keeper has not begun."""
        if chain.jobs:
            chain.recalled = True
            self._put_back(chain, chain.tree.recall())

    def _recall_all(self) -> None:
        for chain in list(self.chains.values()):
            self.recall(chain)

    def _put_back(self, chain: Chain, count: int) -> None:
        returned = [chain.jobs.pop() for _ in range(count)]
        for accepted, place in returned:
            del self.sent[accepted]
            self._insert(accepted, place)
        for accepted, _ in returned:
            if accepted.interrupted:
                # It was too late to recall, and then its keeper died before starting it.
                accepted.cancel()


class AheadRunner(Runner):
    def __init__(self, backend: Launcher, line: ShortageLine, queue: AheadQueue) -> None:
        super().__init__(backend, line, queue.resources)
        self._queue = queue
        self._short_jobs = 0

    async def _run(self, accepted: AcceptedJob) -> Result:
        if (chain := self._queue.chains.get(accepted)) is None:
            result = await super()._run(accepted)
        else:
            assert isinstance(accepted.state, Starting)
            accepted.state.began -= chain.tree.lag()
            tree = chain.tree = chain.tree.successor(accepted.job, self._relay)
            accepted.run_as(tree)
            self._tell_starting(accepted)
            # Its result has mostly come in the same bunch as the last one.
            ended = tree.catch_up(read=False)
            try:
                result = await (tree.finish() if ended else self._supervise(accepted, tree))
            except Shortage:
                accepted.leave_queue(accepted.slot)
                result = await super()._run(accepted)
        if 0 < result.wall_seconds < _SHORT_SECONDS:
            self._short_jobs += 1
        else:
            self._short_jobs = min(self._short_jobs, _LONGEST_CHAIN) // 2
        return result

    def _before_launch(self, accepted: AcceptedJob) -> None:
        # After a shortage, a chain may remain from its first try.
        if accepted in self._queue.chains:
            self._queue.end_chain(accepted)

    async def _wait(self, accepted: AcceptedJob, tree: Tree) -> None:
        queue = self._queue
        # If this job could not have been sent ahead, the next ones hardly can, so we do not look.
        # Nor can jobs that get processors, GPUs or the like, which come only with their slot.
        may_send = (
            accepted.observer.can_be_sent_ahead
            and self._short_jobs >= _SHORT_JOBS_FIRST
            and not self._line.waiting
            and accepted.share is NO_SHARE
        )
        if may_send and isinstance(tree, ChainedTree):
            # The longer the run of short jobs, the more are risked on it.
            queue.extend(accepted, tree, min(self._short_jobs, _LONGEST_CHAIN))
        if (chain := queue.chains.get(accepted)) and chain.jobs:
            patience = trio.current_time() + _PATIENCE_SECONDS
            while chain.jobs and trio.current_time() < patience:
                await trio.sleep(_NAP_SECONDS * len(chain.jobs) / _LONGEST_CHAIN)
                if chain.tree.catch_up(read=True):
                    return
            queue.recall(chain)
            queue.dispatch()
        await tree.wait()
