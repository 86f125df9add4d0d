"""The library on Windows, with real processes."""

import _winapi
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import pytest
import trio

import jobsup
from jobsup import Job, Limits, Verdict
from jobsup.core.supervisor import core_of
from jobsup.job import Sandbox
from jobsup.process.interface import Setup
from jobsup.process.windows import api
from tests.support import eventually
from tests.windows.programs import SLEEP, python


async def test_output_and_exit_code_come_back_byte_for_byte(supervisor):
    code = (
        "import sys; sys.stdout.buffer.write(bytes(range(256)) * 2000);"
        "sys.stderr.buffer.write(b'\\xff\\n'); sys.exit(7)"
    )
    result = await supervisor.run(Job(python(code)))
    assert (result.verdict, result.exit_code, result.signal) == (Verdict.FAILED, 7, None)
    assert (result.stdout, result.stderr) == (bytes(range(256)) * 2000, b"\xff\n")


async def test_merged_streams_keep_their_order(supervisor):
    code = "import os; os.write(1, b'a'); os.write(2, b'b'); os.write(1, b''); os.write(1, b'c')"
    client = core_of(supervisor).client("test")
    result = await client.run(Job(python(code)), setup=Setup(merge_stderr=True))
    assert (result.stdout, result.stderr) == (b"abc", b"")


async def test_a_null_dereference_is_signalled(supervisor):
    result = await supervisor.run(Job(python("import faulthandler; faulthandler._read_null()")))
    assert result.verdict is Verdict.SIGNALLED
    assert (result.exit_code, result.signal) == (None, signal.SIGSEGV)


@pytest.mark.parametrize(
    ("code", "verdict", "exit_code", "number"),
    [
        (0xC0000094, Verdict.SIGNALLED, None, signal.SIGFPE),
        (0xC0000409, Verdict.SIGNALLED, None, signal.SIGABRT),
        (0xFFFFFFFF, Verdict.FAILED, 0xFFFFFFFF, None),
        (259, Verdict.FAILED, 259, None),  # also Windows' code for "still running"
    ],
)
async def test_only_the_code_of_a_crash_becomes_a_signal(
    supervisor, code, verdict, exit_code, number
):
    result = await supervisor.run(Job(python(f"import _winapi; _winapi.ExitProcess({code})")))
    assert (result.verdict, result.exit_code, result.signal) == (verdict, exit_code, number)


async def test_the_wall_limit_ends_a_sleeper(supervisor):
    result = await supervisor.run(Job(python(SLEEP), limits=Limits(wall=0.5)))
    assert (result.verdict, result.exit_code, result.signal) == (Verdict.WALL_LIMIT, None, None)
    assert 0.5 <= result.wall_seconds < 99


async def test_a_stalled_supervisor_adds_nothing_to_wall_time(supervisor, family):
    began = time.perf_counter()
    handle = await supervisor.submit(Job(family.argv))
    await eventually(family.has_started)
    await handle._accepted.wait_started()
    family.let_first_process_exit()
    while family.living() == 2:
        time.sleep(0.01)
    time.sleep(1)
    stalled_until = time.perf_counter() - began
    assert (await handle).wall_seconds < stalled_until


async def test_endless_output_is_cut_at_the_limit(supervisor):
    job = Job(python("while True: print('y' * 999)"), limits=Limits(output=100_000))
    result = await supervisor.run(job)
    assert (result.verdict, len(result.stdout)) == (Verdict.OUTPUT_LIMIT, 100_000)


@pytest.mark.parametrize(("limit", "verdict"), [(5, Verdict.OK), (4, Verdict.OUTPUT_LIMIT)])
async def test_the_output_limit_is_exact(supervisor, limit, verdict):
    job = Job(python("print(end='12345')"), limits=Limits(output=limit))
    assert (await supervisor.run(job)).verdict is verdict


async def test_cancelling_kills_a_detached_grandchild(supervisor, family):
    handle = await supervisor.submit(Job(family.argv))
    await eventually(family.has_started)
    handle.cancel()
    assert (await handle).verdict is Verdict.CANCELLED
    assert family.living() == 0


async def test_a_job_that_exits_leaves_nothing_and_its_pipe_is_not_waited_for(supervisor, family):
    handle = await supervisor.submit(Job(family.argv, limits=Limits(wall=90)))
    await eventually(family.has_started)
    family.let_first_process_exit()
    assert (await handle).verdict is Verdict.OK
    assert family.living() == 0


async def test_leaving_the_block_leaves_no_process(family):
    async with jobsup.open_supervisor(1) as supervisor:
        handle = await supervisor.submit(Job(family.argv))
        await eventually(family.has_started)
        assert (await handle._accepted.usage()).memory_bytes > 0
    assert family.living() == 0
    assert handle.result.verdict is Verdict.CANCELLED


async def test_a_child_cannot_break_away(supervisor):
    code = (
        "import subprocess, sys; subprocess.run([sys.executable, '-c', ''],"
        "creationflags=subprocess.CREATE_BREAKAWAY_FROM_JOB)"
    )
    assert subprocess.run(python(code), stdin=subprocess.DEVNULL).returncode == 0
    assert b"PermissionError" in (await supervisor.run(Job(python(code)))).stderr


async def test_a_job_inherits_no_stray_handle(supervisor):
    read_end, write_end = _winapi.CreatePipe(None, 0)
    os.set_handle_inheritable(write_end, True)
    handle = await supervisor.submit(Job(python(SLEEP)))
    await handle._accepted.wait_started()
    _winapi.CloseHandle(write_end)
    with pytest.raises(BrokenPipeError):
        _winapi.PeekNamedPipe(read_end)
    _winapi.CloseHandle(read_end)


async def test_program_directory_and_stdin_may_have_spaces_and_accents(supervisor, folder):
    (folder / "entrée 1.txt").write_bytes(b"a\r\n\x1a\xff")
    code = "import os, sys; print(ascii([os.getcwd(), sys.stdin.buffer.read()]))"
    result = await supervisor.run(Job(python(code), cwd=folder, stdin="entrée 1.txt"))
    assert result.stdout.decode().strip() == ascii([str(folder), b"a\r\n\x1a\xff"])

    shutil.copy(shutil.which("hostname.exe"), folder / "prouveur é.exe")
    assert (await supervisor.run(Job([folder / "prouveur é.exe"]))).ok
    assert (await supervisor.run(Job(["./prouveur é"], cwd=folder))).ok
    assert (await supervisor.run(Job(["prouveur é"], env={"Path": str(folder)}))).ok
    in_cwd_only = await supervisor.run(Job(["prouveur é"], cwd=folder))
    assert in_cwd_only.verdict is Verdict.START_FAILED


async def test_env_replaces_ours_but_keeps_what_windows_needs(supervisor):
    code = "import json, os; print(json.dumps(dict(os.environ)))"
    result = await supervisor.run(Job(python(code), env={"Name": "old", "NAME": "é=😀"}))
    env = json.loads(result.stdout)
    assert env["NAME"] == "é=😀"
    assert env["SYSTEMROOT"].lower() == os.environ["SYSTEMROOT"].lower()
    assert "XDG_STATE_HOME" in os.environ.keys() - env.keys()


@pytest.mark.parametrize(
    ("job", "detail"),
    [
        (Job(["no-such-program"]), "cannot run no-such-program: No such file"),
        (Job(python(""), cwd="no-such-folder"), "cannot enter no-such-folder: "),
        (Job(python(""), cwd=sys.executable), "Not a directory"),
        (Job(python(""), stdin="no-such-file"), "cannot read no-such-file: No such file"),
        (Job(python("", "a\0b")), "null byte"),
        (Job(python("", b"\xff")), "can't decode"),
        (Job(python("", "x" * 40_000)), "at most 32766 characters"),
        (Job(python(""), env={"A=B": "c"}), "'A=B' has an illegal name"),
        (Job([__file__]), f"cannot run {__file__}: "),
    ],
    ids=range(9),
)
async def test_a_failed_start_names_its_cause(supervisor, job, detail):
    result = await supervisor.run(job)
    assert result.verdict is Verdict.START_FAILED
    assert detail in result.detail


@pytest.mark.parametrize(
    ("setup", "needs"),
    [
        (Setup(fds={3: 0}), "inherited descriptors"),
        (Setup(rlimits={3: 1}), "rlimits"),
        (Setup(sandbox=Sandbox()), "the sandbox"),
    ],
)
async def test_what_windows_lacks_is_refused(supervisor, setup, needs):
    result = await core_of(supervisor).client("test").run(Job(python("")), setup=setup)
    assert result.verdict is Verdict.START_FAILED
    assert result.detail == f"the job needs {needs}, which Windows does not have"


async def test_jobs_leak_no_handle(supervisor, monkeypatch):
    held = []

    def opening(real, *arguments):
        held.append(handle := real(*arguments))
        return handle

    for name in ("CreateJobObjectW", "CreateIoCompletionPort", "CreateNamedPipeW", "CreateFileW"):
        monkeypatch.setattr(api, name, partial(opening, getattr(api, name)))
    create, close = api.CreateProcessW, api.CloseHandle

    def creating(*arguments):
        create(*arguments)
        held.extend([arguments[-1]._obj.hProcess, arguments[-1]._obj.hThread])

    monkeypatch.setattr(api, "CreateProcessW", creating)
    monkeypatch.setattr(api, "CloseHandle", lambda handle: (held.remove(handle), close(handle)))
    limits = Limits(memory=1 << 30)
    assert (await supervisor.run(Job(python(""), limits=limits))).ok
    assert not (await supervisor.run(Job(["no-such-program"], limits=limits))).ok
    with trio.move_on_after(0.2):
        await supervisor.run(Job(python(SLEEP), limits=limits))
    assert held == []


async def test_with_grace_a_job_gets_ctrl_c_and_keeps_its_verdict(supervisor, tmp_path):
    code = f"""import time
try:
    open({str(tmp_path / "ready")!r}, "w").close()
    for _ in range(9900): time.sleep(0.01)
except KeyboardInterrupt: print("best")"""
    handle = await supervisor.submit(Job(python(code), limits=Limits(grace=20, stop_signal="INT")))
    await eventually((tmp_path / "ready").exists)
    handle.cancel()
    assert ((await handle).verdict, handle.result.stdout.strip()) == (Verdict.CANCELLED, b"best")


async def test_leftovers_may_finish_and_are_otherwise_counted(supervisor):
    start = "import subprocess, sys; subprocess.Popen([sys.executable, '-c', {!r}], stdout=1)"
    late = await supervisor.run(Job(python(start.format("print(1)")), limits=Limits(linger=60)))
    assert (late.verdict, late.stdout.strip(), late.leftovers) == (Verdict.OK, b"1", 0)
    left = await supervisor.run(Job(python(start.format(SLEEP)), limits=Limits(linger=0.1)))
    assert (left.verdict, left.leftovers) == (Verdict.OK, 1)


async def test_a_blocked_event_loop_neither_delays_a_limit_nor_causes_one(supervisor, tmp_path):
    ready = f"import os, time; open({str(tmp_path)!r} + '/%d' % os.getpid(), 'w').close(); "
    codes = "time.sleep(1); print('x' * 2_000_000, end='')", "time.sleep(99)"
    jobs = [Job(python(ready + code), limits=Limits(wall=6)) for code in codes]
    writer, sleeper = [await supervisor.submit(job) for job in jobs]
    await eventually(lambda: len([*tmp_path.iterdir()]) == 2)
    time.sleep(9)
    assert ((await writer).verdict, len(writer.result.stdout)) == (Verdict.OK, 2_000_000)
    assert (await sleeper).verdict is Verdict.WALL_LIMIT and sleeper.result.wall_seconds < 9
