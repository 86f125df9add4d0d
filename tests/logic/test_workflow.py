"""Dependencies, retries and cancelling, as batches and the queue share them."""

import errno

import pytest
import trio

from jobsup.workflow.workflow import Workflow, WorkflowJob
from tests.simulated import job


class Flow(Workflow):
    def __init__(self, core):
        super().__init__(core, "test", None)
        self.records, self.errors, self.full = {}, [], ()

    def verdict_of(self, id):
        return self.records[id].verdict if id in self.records else None

    def recorded(self, job, output, record):
        assert job.id not in self.records
        self.records[job.id] = record

    def take_output(self, attempt, stream, data):
        if attempt.of.id in self.full:
            raise OSError(errno.ENOSPC, "No space left")

    def cannot_store(self, error):
        self.errors.append(error.errno)

    def put(self, *arguments, after="", retries=0):
        added = WorkflowJob(arguments[0], [], job(*arguments), retries)
        added.after = after.split()
        self.add(added)

    async def settle(self):
        await trio.sleep(10_000)
        return self.verdicts()

    def verdicts(self):
        return {id: record.verdict for id, record in self.records.items()}


@pytest.fixture
def flow(core):
    return Flow(core)


async def test_a_job_starts_when_the_last_that_it_comes_after_is_ok(autojump_clock, flow, backend):
    async with flow.running():
        flow.put("last", after="a b")
        flow.put("a", 5)
        flow.put("b", 20)
        assert await flow.settle() == dict.fromkeys(["a", "b", "last"], "ok")
        flow.put("late", after="a")
        await flow.settle()
    assert backend.starts[2:] == [(20, "last"), (10_000, "late")]


async def test_a_failure_skips_a_chain_of_any_length(autojump_clock, flow, backend):
    async with flow.running():
        flow.put("0", 1, "failed")
        for number in range(1, 5000):
            flow.put(str(number), after=str(number - 1))
        await flow.settle()
        flow.put("late", after="4999")
    assert [*flow.verdicts().values()] == ["failed"] + ["skipped"] * 5000
    assert flow.records["1"].detail == "it comes after 0, which ended as failed"
    assert len(backend.starts) == 1


async def test_retries_back_off_and_only_the_last_attempt_counts(autojump_clock, flow, backend):
    async with flow.running():
        flow.put("flaky", 1, "failed", "signalled", "ok", retries=5)
        flow.put("broken", 1, "failed", retries=1)
        flow.put("next", after="flaky")
        assert await flow.settle() == {"broken": "failed", "flaky": "ok", "next": "ok"}
    assert backend.times("flaky") == [0, 1.25, 2.75]
    assert [flow.records[id].attempts for id in ("flaky", "broken")] == [3, 2]


@pytest.mark.parametrize("moment", [0.5, 1.1], ids=["running", "between attempts"])
async def test_a_cancelled_job_is_not_tried_again(autojump_clock, flow, backend, moment):
    async with flow.running():
        flow.put("a", 1, "failed", retries=5)
        flow.put("b", after="a")
        await trio.sleep(moment)
        assert flow.cancel("a")
        assert await flow.settle() == {"a": "cancelled", "b": "skipped"}
        assert not flow.cancel("a")
    assert backend.starts == [(0, "a")]


async def test_a_job_cancelled_while_it_waits_for_another_never_starts(
    autojump_clock, flow, backend
):
    async with flow.running():
        flow.put("a")
        flow.put("b", after="a")
        flow.cancel("b")
        assert await flow.settle() == {"a": "ok", "b": "cancelled"}
    assert backend.starts == [(0, "a")]


async def test_a_stop_gives_every_job_one_verdict_wherever_it_was(autojump_clock, flow):
    async with flow.running():
        flow.put("pausing", 1, "failed", retries=1)
        for name in ("running", "also running", "queued"):
            flow.put(name, 100)
        flow.put("waiting", after="running")
        await trio.sleep(1.1)
    assert [*flow.verdicts().values()] == ["cancelled"] * 5
    assert flow.records["queued"].started_at is None


async def test_output_that_cannot_be_stored_is_lost_and_never_ok(autojump_clock, flow):
    flow.full = ["a"]
    async with flow.running():
        flow.put("a", 0, retries=3)
        flow.put("b", after="a")
        assert await flow.settle() == {"a": "lost", "b": "skipped"}
    assert flow.errors == [errno.ENOSPC]
    assert "No space left" in flow.records["a"].detail
