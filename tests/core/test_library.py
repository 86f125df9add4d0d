"""The library, as a program uses it: under Trio, under asyncio, and with no event loop."""

import asyncio
import functools
import inspect
import signal
import subprocess
import sys

import anyio
import pytest
import trio

import jobsup
from jobsup import Job, Limits, Verdict
from tests.support import PATIENCE, background, wait_until

TRUE = Job(["true"])
LONG = Job(["sleep", "99"])


def under_both(test):
    """It may take `supervisor`, and any fixture that is not async."""
    parameters = dict(inspect.signature(test).parameters)
    supervised = parameters.pop("supervisor", None)

    async def main(fixtures):
        if supervised:
            async with jobsup.open_supervisor(parallel=2) as supervisor:
                await test(supervisor=supervisor, **fixtures)
        else:
            await test(**fixtures)

    def run(backend, **fixtures):
        anyio.run(main, fixtures, backend=backend)

    backend = inspect.Parameter("backend", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    run.__signature__ = inspect.Signature([backend, *parameters.values()])
    return pytest.mark.parametrize("backend", ["trio", "asyncio"])(run)


async def eventually(condition):
    with anyio.fail_after(PATIENCE):
        while not condition():
            await anyio.sleep(0.01)


def slow_to_die(marker):
    """It ignores the warning, so that a cancellation takes a while."""
    return Job(["sh", "-c", f"trap '' TERM; exec sleep {marker}"], limits=Limits(grace=0.3))


@under_both
async def test_a_result_has_the_exit_code_and_both_streams(supervisor):
    result = await supervisor.run(Job(["sh", "-c", "echo out; echo err >&2; exit 7"]))
    assert (result.verdict, result.exit_code, result.signal) == (Verdict.FAILED, 7, None)
    assert (result.stdout, result.stderr) == (b"out\n", b"err\n")
    assert result.wall_seconds > 0
    assert result.peak_memory_bytes > 0


@under_both
async def test_cancelling_the_caller_of_run_kills_the_job(supervisor, marker):
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(supervisor.run, slow_to_die(marker))
        await eventually(marker.sleepers)
        tasks.cancel_scope.cancel()
    assert not marker.processes()


@under_both
async def test_cancelling_a_wait_leaves_the_job_alone(supervisor):
    handle = await supervisor.submit(Job(["sleep", "0.2"]))
    with anyio.move_on_after(0):
        await handle
    assert (await handle).ok
    handle.cancel()
    assert handle.result.ok


@under_both
async def test_a_cancelled_job_with_a_wall_limit_is_cancelled(supervisor, marker):
    handle = await supervisor.submit(Job(["sleep", str(marker)], limits=Limits(wall=99)))
    await eventually(marker.sleepers)
    handle.cancel()
    assert (await handle).verdict is Verdict.CANCELLED


@under_both
async def test_leaving_the_block_cancels_the_rest_and_raises_the_callers_own_error(marker):
    with pytest.raises(KeyError):
        async with jobsup.open_supervisor(parallel=1) as supervisor:
            handles = [await supervisor.submit(slow_to_die(marker)) for _ in range(3)]
            await eventually(marker.sleepers)
            raise KeyError
    assert [handle.result.verdict for handle in handles] == [Verdict.CANCELLED] * 3
    assert not marker.processes()
    handles[0].cancel()
    assert (await handles[0]).verdict is Verdict.CANCELLED
    with pytest.raises(trio.ClosedResourceError):
        await supervisor.submit(TRUE)


@under_both
async def test_a_submitter_waits_for_room_and_if_cancelled_has_queued_nothing():
    async with jobsup.open_supervisor(parallel=1, queue_size=2) as supervisor:
        handles = [await supervisor.submit(LONG) for _ in range(3)]
        with anyio.move_on_after(0.05):
            handles.append(await supervisor.submit(LONG))
        assert (len(handles), supervisor.statistics().queued) == (3, 2)
        handles[0].cancel()
        await supervisor.submit(LONG)
        statistics = supervisor.statistics()
        assert (statistics.running, statistics.queued, statistics.finished) == (1, 2, 1)


@under_both
async def test_raising_parallel_starts_jobs_and_lowering_it_kills_none(supervisor, marker):
    supervisor.paused = True
    handles = [await supervisor.submit(Job(["sleep", str(marker)])) for _ in range(5)]
    assert supervisor.statistics().queued == 5
    supervisor.parallel, supervisor.paused = 4, False
    await eventually(lambda: len(marker.sleepers()) == 4)
    supervisor.parallel = 1
    handles[0].cancel()
    await handles[0]
    statistics = supervisor.statistics()
    assert (len(marker.sleepers()), statistics.running, statistics.queued) == (3, 3, 1)


@under_both
async def test_bad_arguments_raise_value_error_and_supervisors_nest(supervisor):
    with pytest.raises(ValueError, match="parallel is 0"):
        supervisor.parallel = 0
    with pytest.raises(ValueError, match="parallel is 0"):
        async with jobsup.open_supervisor(0):
            pass
    async with jobsup.open_supervisor() as inner:
        assert (await inner.run(TRUE)).ok


@under_both
async def test_the_blocking_call_works_inside_an_event_loop_as_in_a_notebook():
    assert jobsup.run(Job(["echo", "hello"])).stdout == b"hello\n"


@pytest.mark.parametrize("cancelled", ["run", "block"])
def test_an_asyncio_task_that_is_cancelled_again_and_again_still_outlives_its_job(
    marker, cancelled
):
    async def block():
        async with jobsup.open_supervisor() as supervisor:
            await (await supervisor.submit(slow_to_die(marker)))

    async def main():
        async with jobsup.open_supervisor() as supervisor:
            run = functools.partial(supervisor.run, slow_to_die(marker))
            task = asyncio.create_task({"run": run, "block": block}[cancelled]())
            await eventually(marker.sleepers)
            while task.cancel():
                await asyncio.sleep(0.01)
            assert task.cancelled()
            assert not marker.processes()

    asyncio.run(main())


def test_ctrl_c_leaves_the_blocking_call_only_once_the_job_is_dead(marker):
    program = (
        "import jobsup, signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        f"    jobsup.run(jobsup.Job(['sleep', '{marker}']))\n"
        "except KeyboardInterrupt:\n"
        "    print('interrupted', flush=True)\n"
        "    sys.stdin.read()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with background([sys.executable, "-c", program], **pipes) as script:
        wait_until(marker.sleepers)
        script.send_signal(signal.SIGINT)
        assert script.stdout.readline() == b"interrupted\n"
        assert not marker.processes()
