"""What Wine accepts but does not enforce: the limits that reach the API, and the verdicts.

Processes, job objects and ports are real. The test stands in for the kernel only in posting its
messages and in filling in its accounts. Numbers are those of Microsoft's documentation.
"""

import ctypes
import struct
from ctypes import byref, c_int32, c_void_p

import pytest

from jobsup import Job, Limits, Verdict
from jobsup.process.windows import api
from tests.support import eventually
from tests.windows.programs import SLEEP, python

kernel32 = ctypes.WinDLL("kernel32")

ACCOUNTING, COMPLETION_PORT, EXTENDED_LIMITS = 1, 7, 9
JOB_TIME, PROCESS_MEMORY, JOB_MEMORY = 0x4, 0x100, 0x200
DIE_ON_UNHANDLED_EXCEPTION, KILL_ON_JOB_CLOSE = 0x400, 0x2000
ALWAYS = DIE_ON_UNHANDLED_EXCEPTION | KILL_ON_JOB_CLOSE
END_OF_JOB_TIME, JOB_MEMORY_LIMIT = 1, 10
HARMLESS_MESSAGES = {
    "END_OF_JOB_TIME of a nested job": END_OF_JOB_TIME,
    "END_OF_PROCESS_TIME": 2,
    "ACTIVE_PROCESS_LIMIT": 3,
    "ACTIVE_PROCESS_ZERO": 4,
    "NEW_PROCESS": 6,
    "EXIT_PROCESS": 7,
    "ABNORMAL_EXIT_PROCESS": 8,
    "PROCESS_MEMORY_LIMIT": 9,
    "NOTIFICATION_LIMIT": 11,
}
ERROR_NOT_ENOUGH_QUOTA = 1816
ROOMY = Limits(cpu=100, memory=1 << 30, address_space=1 << 30)


class Kernel:
    def __init__(self, monkeypatch):
        self.given = {}
        self.user_ticks = self.kernel_ticks = self.peak = 0
        set_information, query = api.SetInformationJobObject, api.QueryInformationJobObject

        def setting(job, kind, pointer, size):
            self.job = c_void_p(job)
            self.given[kind] = ctypes.string_at(pointer, size)
            set_information(job, kind, pointer, size)

        def querying(job, kind, pointer, size, written):
            query(job, kind, pointer, size, written)
            if kind == ACCOUNTING:
                struct.pack_into("qq", pointer._obj, 0, self.user_ticks, self.kernel_ticks)
            elif kind == EXTENDED_LIMITS:
                struct.pack_into("Q", pointer._obj, 136, self.peak)

        monkeypatch.setattr(api, "SetInformationJobObject", setting)
        monkeypatch.setattr(api, "QueryInformationJobObject", querying)

    def post(self, message):
        key, port = map(c_void_p, struct.unpack("PP", self.given[COMPLETION_PORT]))
        assert kernel32.PostQueuedCompletionStatus(port, message, key, None)

    def end_job(self, exit_code):
        assert kernel32.TerminateJobObject(self.job, exit_code)


@pytest.fixture
def kernel(monkeypatch):
    return Kernel(monkeypatch)


async def started(supervisor, limits, argv=None):
    handle = await supervisor.submit(Job(argv or python(SLEEP), limits=limits))
    await handle._accepted.wait_started()
    return handle


@pytest.mark.parametrize(
    ("limits", "flags", "ticks", "process_memory", "job_memory"),
    [
        (Limits(wall=60), ALWAYS, 0, 0, 0),
        (Limits(cpu=12.5), ALWAYS | JOB_TIME, 125_000_000, 0, 0),
        (Limits(memory=5 << 30), ALWAYS | JOB_MEMORY, 0, 0, 5 << 30),
        (Limits(address_space=6 << 30), ALWAYS | PROCESS_MEMORY, 0, 6 << 30, 0),
        (ROOMY, ALWAYS | JOB_TIME | JOB_MEMORY | PROCESS_MEMORY, 10**9, 1 << 30, 1 << 30),
        (Limits(cpu=1e30, memory=1 << 64, address_space=1 << 64), ALWAYS, 0, 0, 0),
    ],
)
async def test_limits_reach_the_job_object_in_its_units(
    supervisor, kernel, limits, flags, ticks, process_memory, job_memory
):
    assert (await supervisor.run(Job(python(""), limits=limits))).ok
    expected = struct.pack("<8xqI92xQQ16x", ticks, flags, process_memory, job_memory)
    assert kernel.given[EXTENDED_LIMITS] == expected


async def test_a_process_is_created_suspended_in_its_job_and_resumed_last(
    supervisor, kernel, monkeypatch
):
    steps = []
    create = api.CreateProcessW

    def creating(*arguments):
        create(*arguments)
        inside = c_int32()
        kernel32.IsProcessInJob(c_void_p(arguments[-1]._obj.hProcess), kernel.job, byref(inside))
        steps.append(("created", inside.value, EXTENDED_LIMITS in kernel.given))

    def noting(name, real):
        return lambda *arguments: steps.append((name, real(*arguments)))

    monkeypatch.setattr(api, "CreateProcessW", creating)
    for name in ("AssignProcessToJobObject", "ResumeThread"):
        monkeypatch.setattr(api, name, noting(name, getattr(api, name)))
    assert (await supervisor.run(Job(python("")))).ok
    # ResumeThread returns how many times the thread was suspended.
    assert steps == [("created", 1, True), ("AssignProcessToJobObject", 1), ("ResumeThread", 1)]


async def test_a_process_that_cannot_be_assigned_never_runs(supervisor, monkeypatch):
    resumed = []

    def refuse(*_):
        raise ctypes.WinError(5)

    monkeypatch.setattr(api, "AssignProcessToJobObject", refuse)
    monkeypatch.setattr(api, "ResumeThread", resumed.append)
    assert (await supervisor.run(Job(python("")))).verdict is Verdict.START_FAILED
    assert not resumed


async def test_a_job_is_created_with_dialogs_off_and_ours_stay_as_they_were(
    supervisor, monkeypatch
):
    modes = []
    create = api.CreateProcessW

    def creating(*arguments):
        modes.append(kernel32.GetErrorMode())
        create(*arguments)

    monkeypatch.setattr(api, "CreateProcessW", creating)
    before = kernel32.SetErrorMode(0)
    await supervisor.run(Job(python("")))
    assert (modes, kernel32.SetErrorMode(before)) == ([0x8003], 0)


async def test_the_memory_message_kills_the_tree_as_memory_limit(supervisor, kernel, family):
    handle = await started(supervisor, ROOMY, family.argv)
    await eventually(family.has_started)
    kernel.post(JOB_MEMORY_LIMIT)
    assert (await handle).verdict is Verdict.MEMORY_LIMIT
    assert family.living() == 0


@pytest.mark.parametrize("exit_code", [0, 1, 0xC0000005])
async def test_a_job_that_ends_on_refused_memory_is_memory_limit(supervisor, kernel, exit_code):
    handle = await started(supervisor, ROOMY)
    kernel.post(JOB_MEMORY_LIMIT)
    kernel.end_job(exit_code)
    assert (await handle).verdict is Verdict.MEMORY_LIMIT


@pytest.mark.parametrize("message", HARMLESS_MESSAGES.values(), ids=HARMLESS_MESSAGES)
async def test_other_messages_leave_the_verdict_to_the_job(supervisor, kernel, message):
    handle = await started(supervisor, ROOMY)
    kernel.post(message)
    kernel.end_job(3)
    result = await handle
    assert (result.verdict, result.exit_code) == (Verdict.FAILED, 3)


@pytest.mark.parametrize("message_arrives", [True, False])
async def test_the_kernels_own_time_limit_is_cpu_limit(supervisor, kernel, message_arrives):
    handle = await started(supervisor, ROOMY)
    kernel.user_ticks = 10**9
    if message_arrives:
        kernel.post(END_OF_JOB_TIME)
    kernel.end_job(ERROR_NOT_ENOUGH_QUOTA)
    assert (await handle).verdict is Verdict.CPU_LIMIT


async def test_kernel_time_counts_toward_the_cpu_limit(supervisor, kernel):
    handle = await started(supervisor, Limits(cpu=1))
    kernel.user_ticks, kernel.kernel_ticks = 2_500_000, 10_000_000
    result = await handle
    assert (result.verdict, result.exit_code, result.cpu_seconds) == (Verdict.CPU_LIMIT, None, 1.25)


async def test_usage_comes_from_the_accounts(supervisor, kernel):
    kernel.user_ticks, kernel.kernel_ticks, kernel.peak = 15_000_000, 5_000_000, 123 << 20
    result = await supervisor.run(Job(python(""), limits=ROOMY))
    assert (result.ok, result.cpu_seconds, result.peak_memory_bytes) == (True, 2.0, 123 << 20)


async def test_a_tree_that_will_not_die_is_lost(supervisor, monkeypatch):
    monkeypatch.setattr("jobsup.process.windows.tree._PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(api, "TerminateJobObject", lambda *_: None)
    result = await supervisor.run(Job(python(SLEEP), limits=Limits(wall=0.1)))
    assert (result.verdict, result.detail) == (
        Verdict.LOST,
        "its processes did not die when killed",
    )
