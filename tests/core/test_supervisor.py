"""The core behind the library: turns, slots and observers, with real processes."""

import signal
import subprocess
import sys

import pytest
import trio
import trio.testing

import jobsup
from jobsup import Job, Limits, Verdict
from jobsup.core.accepted import Observer
from jobsup.core.supervisor import core_of
from tests.support import started

TRUE = Job(["true"])
LONG = Job(["sleep", "99"])


class Recorder(Observer):
    def __init__(self, order, name):
        self.order, self.name = order, name

    def starting(self, handle):
        self.order.append(self.name)
        return handle.job


async def test_a_submitter_waits_while_the_queue_is_full():
    async with jobsup.open_supervisor(parallel=1, queue_size=2) as supervisor:
        handles = [await supervisor.submit(LONG) for _ in range(3)]

        async def submit():
            handles.append(await supervisor.submit(LONG))

        async with trio.open_nursery() as nursery:
            nursery.start_soon(submit)
            await trio.testing.wait_all_tasks_blocked()
            assert (len(handles), supervisor.statistics().queued) == (3, 2)
            # Another client is not locked out by this one's backlog.
            (await core_of(supervisor).client("other").submit(LONG)).cancel()
            handles[0].cancel()
        assert len(handles) == 4


async def test_front_ends_take_turns_however_many_clients_each_has(supervisor):
    supervisor.parallel, supervisor.paused = 1, True
    order, handles = [], []
    for frontend, name in [("a", "a1"), ("a", "a2"), ("b", "b")]:
        client = core_of(supervisor).client(frontend)
        handles += [await client.submit(TRUE, Recorder(order, name)) for _ in range(3)]
    supervisor.paused = False
    for handle in handles:
        await handle
    assert order == ["a1", "b", "a2", "b", "a1", "b", "a2", "a1", "a2"]


async def test_jobs_that_get_slots_together_start_in_order(supervisor):
    supervisor.parallel, client = 4, core_of(supervisor).client("test")
    for _ in range(12):
        supervisor.paused, order = True, []
        handles = [await client.submit(TRUE, Recorder(order, number)) for number in range(4)]
        supervisor.paused = False
        for handle in handles:
            await handle
        assert order == [0, 1, 2, 3]


async def test_priority_goes_before_the_order_of_submission(supervisor):
    supervisor.parallel, supervisor.paused = 1, True
    order, client = [], core_of(supervisor).client("test")
    handles = [
        await client.submit(Job(["true"], priority=priority), Recorder(order, name))
        for name, priority in zip("abcd", [0, 5, -1, 5], strict=True)
    ]
    supervisor.paused = False
    await handles[2]
    assert order == ["b", "d", "a", "c"]


async def test_jobs_whose_memory_limits_do_not_fit_together_take_turns():
    large = Job(["sleep", "99"], limits=Limits(memory=3 << 30))
    async with jobsup.open_supervisor(parallel=4, memory_budget=2 << 30) as supervisor:
        first, second = await supervisor.submit(large), await supervisor.submit(large)
        assert (await core_of(supervisor).client("other").run(TRUE)).ok
        assert started(first)
        assert not started(second)
        first.cancel()
        await first
        assert started(second)


async def test_a_held_slot_keeps_jobs_waiting_but_not_processes(supervisor):
    supervisor.parallel = 1
    client = core_of(supervisor).client("test")
    async with client.slot():
        queued = await supervisor.submit(TRUE)
        async with client.open_process(TRUE) as process:
            assert (await process).ok
        with trio.move_on_after(0):
            await client.slot().acquire()
        assert (started(queued), supervisor.statistics().queued) == (False, 1)
    assert (await queued).ok


async def test_an_observer_that_fails_costs_only_its_job(supervisor):
    class FullDisk(Observer):
        def output(self, stream, data):
            raise OSError("no space")

    result = await core_of(supervisor).client("test").run(Job(["yes"]), FullDisk())
    assert result.verdict is Verdict.LOST
    assert "no space" in result.detail
    assert (await supervisor.run(TRUE)).ok


@pytest.mark.parametrize(
    "make",
    [lambda: Job([]), lambda: Job("ls -l"), lambda: Limits(cpu=0), lambda: Limits(memory="1G")],
)
def test_nonsense_is_refused_when_it_is_built(make):
    with pytest.raises(ValueError, match="give"):
        make()


def test_ctrl_c_in_the_middle_of_the_cores_work_still_ends_every_job(marker):
    class Interrupter(Observer):
        def output(self, stream, data):
            signal.raise_signal(signal.SIGINT)

    handles = []

    async def main():
        async with jobsup.open_supervisor() as supervisor:
            job = Job(["sh", "-c", f"echo; exec sleep {marker}"])
            handles.append(await core_of(supervisor).client("test").submit(job, Interrupter()))
            await trio.sleep_forever()

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            trio.run(main)
    finally:
        signal.signal(signal.SIGINT, before)
    assert handles[0].result.verdict is Verdict.CANCELLED
    assert not marker.processes()


def test_importing_the_package_loads_no_dependency():
    program = "import sys, jobsup; print(*{'trio', 'typer', 'psutil', 'anyio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"\n"
