"""Front-ends side by side: one that crashes comes back, and the others never notice."""

import pytest
import trio

from jobsup.app import combined
from jobsup.app.service import Service
from jobsup.errors import InputError


async def test_a_crashed_front_end_is_restarted_with_back_off(autojump_clock, caplog):
    starts = {"steady": [], "flaky": []}

    async def steady(supervisor, config, *, task_status):
        starts["steady"].append(trio.current_time())
        task_status.started()
        await trio.sleep(1000)

    async def flaky(supervisor, config, *, task_status):
        starts["flaky"].append(trio.current_time())
        task_status.started()
        if len(starts["flaky"]) == 4:
            await trio.sleep(100)
        if len(starts["flaky"]) < 5:
            raise RuntimeError("a bug")

    await combined.serve(None, [Service("steady", steady, None), Service("flaky", flaky, None)])
    assert starts == {"steady": [0], "flaky": [0, 0.5, 1.5, 3.5, 104]}
    assert caplog.text.count("flaky crashed") == 4


async def test_one_that_cannot_come_up_stops_the_start():
    async def misconfigured(supervisor, config, *, task_status):
        raise InputError("the port is taken")

    with pytest.RaisesGroup(pytest.RaisesExc(InputError, match=r"\[dms\] the port is taken")):
        await combined.serve(None, [Service("dms", misconfigured, None)])
