"""Who gets a slot, and when."""

import pytest
import trio

from jobsup import Limits, Verdict
from jobsup.core.accepted import Ended, Observer, Queued, Running, Starting
from tests.simulated import job

HOUR = 3600


async def run_all(client, *jobs):
    return [(await each).verdict for each in [client.submit_now(one) for one in jobs]]


async def test_a_slot_goes_to_the_next_job_the_moment_that_it_is_free(
    autojump_clock, core, backend
):
    await run_all(core.client("a"), job("a", HOUR), job("b", 10), job("c", 5), job("d"))
    assert backend.starts == [(0, "a"), (0, "b"), (10, "c"), (15, "d")]


async def test_a_job_goes_through_each_state(autojump_clock, core):
    core.paused = True
    accepted = core.client("a").submit_now(job("a", 10))
    assert isinstance(accepted.state, Queued)
    core.paused = False
    assert (type(accepted.state), accepted.slot) == (Starting, 1)
    await accepted.wait_started()
    assert isinstance(accepted.state, Running)
    assert (await accepted).stdout == b"a"
    assert isinstance(accepted.state, Ended)


async def test_a_newcomer_waits_for_one_job_and_not_for_a_backlog(autojump_clock, core, backend):
    for number in range(50):
        core.client("busy").submit_now(job(f"{number}", 10 + number))
    await trio.sleep(1)
    await run_all(core.client("other"), job("new"))
    assert backend.times("new") == [10]


async def test_a_front_end_may_have_slots_of_its_own(autojump_clock, core, backend):
    busy, cron = core.client("busy"), core.client("cron", own_slots=True)
    for name in "abc":
        busy.submit_now(job(name, 10, limits=Limits(memory=50)))
    await trio.sleep(1)
    await run_all(cron, *(job(name, 20, limits=Limits(memory=1)) for name in "xyz"))
    assert [backend.times(name) for name in "abcxyz"] == [[0], [0], [10], [1], [1], [21]]


async def test_unless_the_slots_were_chosen_a_job_with_own_slots_waits_only_for_a_pause(
    autojump_clock, backend
):
    async with backend.open_core(None) as core:
        core.set_default_parallel(1)
        core.paused = True
        client = core.client("cron", own_slots=True)
        for name in "abc":
            client.submit_now(job(name, HOUR))
        await trio.sleep(5)
        core.paused = False
        await trio.sleep(1)
        assert backend.starts == [(5, "a"), (5, "b"), (5, "c")]
        assert core.statistics().running == 3


async def test_resizing_starts_jobs_at_once_and_kills_none(autojump_clock, core, backend):
    client = core.client("a")
    jobs = [client.submit_now(job(name, 10)) for name in "abcde"]
    await trio.sleep(1)
    core.parallel = 3
    await trio.sleep(1)
    core.parallel = 1
    assert all([(await each).ok for each in jobs])
    assert [time for time, _ in backend.starts] == [0, 0, 1, 11, 21]


async def test_a_pause_lets_running_jobs_end_and_starts_none(autojump_clock, core, backend):
    client = core.client("a")
    first = client.submit_now(job("a", 10))
    core.paused = True
    second = client.submit_now(job("b"))
    await trio.sleep(HOUR)
    assert (first.result.ok, second.result) == (True, None)
    core.paused = False
    await second
    assert backend.times("b") == [HOUR]


async def test_a_cancelled_job_frees_its_slot_or_never_starts(autojump_clock, core, backend):
    client = core.client("a")
    jobs = [client.submit_now(job(name, HOUR)) for name in "abcd"]
    await trio.sleep(5)
    jobs[2].cancel()
    jobs[0].cancel()
    verdicts = [(await each).verdict for each in jobs]
    assert verdicts == ["cancelled", "ok", "cancelled", "ok"]
    assert backend.starts[2:] == [(5, "d")]


async def test_a_job_cancelled_between_its_slot_and_its_start_does_not_start(
    autojump_clock, core, backend
):
    accepted = core.client("a").submit_now(job("a"))
    accepted.cancel()
    assert ((await accepted).verdict, backend.starts) == (Verdict.CANCELLED, [])


async def test_a_large_job_is_not_starved_by_smaller_ones(autojump_clock, core, backend):
    small, large = Limits(memory=40), Limits(memory=90)
    jobs = job("a", 10, limits=small), job("large", 5, limits=large), job("b", limits=small)
    await run_all(core.client("a"), *jobs)
    assert backend.starts == [(0, "a"), (10, "large"), (15, "b")]


async def test_a_full_queue_holds_the_submitter_back(autojump_clock, backend):
    async with backend.open_core(1, queue_size=2) as core:
        client, accepted_at = core.client("a"), []
        for name in "abcde":
            await client.submit(job(name, 10))
            accepted_at.append(trio.current_time())
    assert accepted_at == [0, 0, 0, 10, 20]


async def test_a_held_slot_counts_like_a_job(autojump_clock, core, backend):
    client = core.client("a")
    async with client.slot(), client.slot():
        accepted = client.submit_now(job("a"))
        await trio.sleep(7)
    await accepted
    assert backend.times("a") == [7]


@pytest.mark.parametrize("callback", ["starting", "output"])
async def test_an_observer_that_raises_loses_its_job_and_no_other(autojump_clock, core, callback):
    broken = type("Broken", (Observer,), {callback: lambda *_: 1 / 0})
    client = core.client("a")
    assert (await client.run(job("a"), broken())).verdict is Verdict.LOST
    assert await run_all(client, job("b"), job("c", 1, "start-failed")) == ["ok", "start-failed"]


async def test_on_a_short_host_jobs_wait_in_order_with_one_warning(
    autojump_clock, core, backend, caplog
):
    core.parallel, backend.room = 8, 2
    verdicts = await run_all(core.client("a"), *(job(name, HOUR) for name in "abcdef"))
    assert verdicts == ["ok"] * 6
    assert [time // HOUR for time, _ in backend.starts] == [0, 0, 1, 1, 2, 2]
    assert caplog.text.count("fewer jobs at once") == 1


async def test_more_run_again_once_there_is_room(autojump_clock, core, backend):
    core.parallel, backend.room = 4, 1
    jobs = [core.client("a").submit_now(job(name, HOUR)) for name in "abcd"]
    await trio.sleep(100)
    jobs[3].cancel()
    backend.room = 4
    await trio.sleep(1)
    assert (len(backend.starts), jobs[3].result.verdict) == (3, Verdict.CANCELLED)


async def test_a_job_that_finds_no_room_even_alone_is_lost(autojump_clock, core, backend):
    backend.room = 0
    result = await core.client("a").run(job("a"))
    assert (result.verdict, result.detail[-7:]) == (Verdict.LOST, "no room")
    assert 5 <= trio.current_time() < 6


async def test_tiny_jobs_get_every_slot(backend, autojump_clock):
    async with backend.open_core(16, queue_size=2000) as core:
        client = core.client("test")
        for accepted in [client.submit_now(job(f"{n}", 0.003)) for n in range(1600)]:
            await accepted
    assert trio.current_time() == pytest.approx(100 * 0.003)
