"""The core's promises hold under any order of submit, cancel, resize and pause."""

import collections

import psutil
import trio
from hypothesis import given, settings
from hypothesis import strategies as st

import jobsup
from jobsup import Job, Limits, Verdict
from jobsup.core.accepted import Observer
from jobsup.core.fair_queue import ClientQueue, FairQueue, FrontendQueue, SlotRequest
from jobsup.core.resources import Resources
from jobsup.core.supervisor import core_of
from tests.support import Marker

MARKER = Marker()
KINDS = {
    Verdict.OK: Job(["sh", "-c", f"(setsid sleep {MARKER} &); :"], limits=Limits(linger=0.01)),
    Verdict.FAILED: Job(["false"]),
    Verdict.START_FAILED: Job(["no-such-program"]),
    Verdict.WALL_LIMIT: Job(["sleep", str(MARKER)], limits=Limits(wall=0.01)),
    Verdict.OUTPUT_LIMIT: Job(["yes", str(MARKER)], limits=Limits(output=100)),
    Verdict.CANCELLED: Job(["sh", "-c", f"sleep {MARKER} & sleep {MARKER}"]),
}
STEPS = st.one_of(
    st.tuples(st.just("submit"), st.tuples(st.sampled_from(list(KINDS)), st.integers(0, 2))),
    st.tuples(st.just("submit"), st.tuples(st.sampled_from(list(KINDS)), st.just(0))),
    st.tuples(st.just("cancel"), st.integers(0, 99)),
    st.tuples(st.just("resize"), st.integers(1, 4)),
    st.tuples(st.just("pause"), st.booleans()),
    st.tuples(st.just("wait"), st.sampled_from([0, 0.002, 0.02])),
)


class Auditor(Observer):
    def __init__(self):
        self.results = collections.Counter()
        self.running = set()
        self.allowed = {}
        self.overruns = []

    def starting(self, handle):
        self.running.add(handle)
        if len(self.running) > self.allowed[handle]:
            self.overruns.append(handle)
        return handle.job

    def finished(self, handle, result):
        self.running.discard(handle)
        self.results[handle] += 1
        return result


async def play(steps, auditor):
    expected, cancelled = {}, set()
    async with jobsup.open_supervisor(parallel=2) as supervisor:
        clients = [core_of(supervisor).client(name) for name in "aab"]
        # A job starts a moment after it is given its slot, so a lowering applies to later ones.
        widest = [2]
        auditor.allowed = collections.defaultdict(lambda: widest[0])
        for action, argument in steps:
            if action == "submit":
                verdict, client = argument
                expected[await clients[client].submit(KINDS[verdict], auditor)] = verdict
            elif action == "cancel" and expected:
                handle = list(expected)[argument % len(expected)]
                cancelled.add(handle)
                handle.cancel()
            elif action == "resize":
                for handle in core_of(supervisor).running():
                    auditor.allowed.setdefault(handle, widest[0])
                supervisor.parallel = widest[0] = argument
            elif action == "pause":
                supervisor.paused = argument
            elif action == "wait":
                await trio.sleep(argument)
        supervisor.paused = False
        for handle, verdict in expected.items():
            if verdict is Verdict.CANCELLED:
                handle.cancel()
        for handle, verdict in expected.items():
            allowed = {verdict, Verdict.CANCELLED} if handle in cancelled else {verdict}
            assert (await handle).verdict in allowed
        statistics = supervisor.statistics()
        assert (statistics.running, statistics.queued, statistics.finished) == (0, 0, len(expected))
    return expected


@settings(max_examples=50)
@given(st.lists(STEPS, min_size=8, max_size=40))
def test_every_job_gets_one_result_within_the_parallelism_and_nothing_is_left(steps):
    me, auditor = psutil.Process(), Auditor()
    before = me.num_fds(), me.children()
    handles = trio.run(play, steps, auditor)
    assert auditor.results == dict.fromkeys(handles, 1)
    assert not auditor.overruns
    assert not MARKER.processes()
    assert (me.num_fds(), me.children()) == before


@given(st.lists(st.tuples(st.sampled_from("awtv"), st.integers(0, 5)), max_size=80))
def test_the_queue_keeps_each_clients_order_and_gives_each_slot_once(steps):
    queue, frontends = FairQueue(Resources(memory=1)), [FrontendQueue("a"), FrontendQueue("b")]
    clients = [ClientQueue(frontends[number % 2]) for number in range(3)]
    waiting, holding = [], []
    queue.resize(99)
    for action, number in steps:
        if action == "a":
            waiting.append(SlotRequest(clients[number % 3]))
            queue.add(waiting[-1])
        elif action == "w" and waiting:
            queue.withdraw(waiting.pop(number % len(waiting)))
        elif action == "v" and holding:
            queue.vacate(holding.pop(number % len(holding)))
        elif action == "t" and waiting:
            fewest = min(other.client.frontend.held for other in waiting)
            entry = queue.take()
            assert entry is next(other for other in waiting if other.client is entry.client)
            assert entry.client.frontend.held == fewest + 1
            assert queue.holders[entry] == min(
                set(range(1, 99)) - {queue.holders[other] for other in holding}
            )
            waiting.remove(entry)
            holding.append(entry)
        assert (queue.length, len(queue.holders)) == (len(waiting), len(holding))
