"""`jobsup.Executor`, with real processes and with the standard library's and Dask's own clients."""

import asyncio
import concurrent.futures as futures
import io
import mmap
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import cloudpickle
import pytest
from hypothesis import given
from hypothesis import strategies as some

import jobsup
from jobsup import Executor, Job, JobError, Limits, Sandbox
from jobsup.process.posix.keeper.plain import read_plain, write_plain
from jobsup.process.sandbox import sandbox_obstacle
from tests.support import JOBSUP, PATIENCE, background, missing, wait_until

MB = 1 << 20
# A confined call cannot read this file, and so cannot import it.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.fixture
def executor():
    with Executor(2) as executor:
        yield executor


@pytest.fixture
def confined():
    if obstacle := sandbox_obstacle():
        missing(f"no sandbox: {obstacle}")
    with Executor(2, sandbox=Sandbox(), limits=Limits(cpu=5)) as executor:
        yield executor


def verdict_of(function, *arguments, **limits):
    with Executor(1, limits=Limits(**limits)) as executor:
        future = executor.submit(function, *arguments)
    error = future.exception()
    assert error is None or error.result is future.measures
    return future.measures.verdict


def leave_a_child(marker):
    subprocess.Popen(["setsid", "sleep", marker])
    time.sleep(99)


def test_a_calls_child_dies_at_its_time_limit(marker):
    assert verdict_of(leave_a_child, marker.text, wall=0.5) == "wall-limit"
    assert not marker.processes()


def test_an_untouched_mapping_is_not_memory():
    assert verdict_of(lambda: len(mmap.mmap(-1, 2048 * MB)), memory=300 * MB) == "ok"


def test_children_count_together():
    def three_children():
        hold = [sys.executable, "-Sc", "import time; x = b'x' * (150 << 20); time.sleep(20)"]
        return [child.wait() for child in [subprocess.Popen(hold) for _ in range(3)]]

    assert verdict_of(three_children, memory=300 * MB) == "memory-limit"


def test_closures_and_classes_travel_and_output_reaches_the_callers_streams(executor, capsys):
    class Point:
        x = 3

    def noisy(point, *, more):
        print("é out")
        os.write(2, b"err\n")
        point.x += more
        return point

    future = executor.submit(noisy, Point(), more=4)
    assert (type(future.result()), future.result().x) == (Point, 7)
    assert capsys.readouterr() == ("é out\n", "err\n")
    assert future.measures.ok and future.measures.wall_seconds > 0


def test_each_call_has_a_fresh_process_and_the_callers_present_state(
    executor, monkeypatch, tmp_path
):
    (tmp_path / "keeper.py").write_text("calls = []")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WORD", "new")

    def look(_):
        import keeper

        keeper.calls.append(1)
        return keeper.calls, os.getcwd(), os.environ["WORD"], sys.stdin.read()

    assert [*executor.map(look, range(3))] == [([1], str(tmp_path), "new", "")] * 3


def test_an_exception_comes_back_with_its_traceback(executor):
    class Awkward(KeyError):
        def __init__(self, one, other):
            super().__init__(f"{one} {other}")

    def fail(error, *arguments):
        raise error(*arguments)

    error = executor.submit(fail, FileNotFoundError, 2, "gone").exception()
    assert (type(error), error.errno) == (FileNotFoundError, 2)
    assert "in fail" in str(error.__cause__)
    error = executor.submit(fail, Awkward, 1, 2).exception()
    assert isinstance(error, KeyError) and "Awkward" in str(error)
    assert isinstance(executor.submit(threading.Lock).exception(), TypeError)
    assert isinstance(executor.submit(id, threading.Lock()).exception(), TypeError)


@pytest.mark.parametrize(
    ("function", "argument", "verdict"),
    [
        (os._exit, 0, "failed"),
        (sys.exit, 0, "failed"),
        (sys.exit, 1, "failed"),
        (signal.raise_signal, signal.SIGKILL, "signalled"),
    ],
)
def test_any_other_ending_is_a_job_error_and_harms_no_other_call(
    executor, function, argument, verdict
):
    beside = executor.submit(lambda: time.sleep(0.2) or "fine")
    error = executor.submit(function, argument).exception()
    assert isinstance(error, JobError) and error.result.verdict == verdict
    assert pickle.loads(pickle.dumps(error)).result == error.result
    assert (beside.result(), executor.submit(abs, -1).result()) == ("fine", 1)


def test_a_fork_that_returns_too_does_not_spoil_the_value(executor):
    assert (
        executor.submit(lambda: os.wait() and "parent" if os.fork() else "child").result()
        == "parent"
    )


def test_cancel_kills_a_running_call_and_wakes_its_waiters(marker):
    with Executor(1) as executor:
        running, queued = (executor.submit(leave_a_child, marker.text) for _ in range(2))
        wait_until(marker.sleepers)
        assert running.running() and not queued.running()
        assert queued.cancel() and running.cancel() and not marker.processes()
        assert futures.wait([running, queued], PATIENCE).done == {running, queued}
        assert running.cancelled() and running.measures.verdict == "cancelled"
        done = executor.submit(abs, -1)
        assert done.result() == 1 and not done.cancel()
    with pytest.raises(RuntimeError, match="after shutdown"):
        executor.submit(abs, -1)


def test_unmodified_clients(executor):
    import dask

    jobs = [executor.submit(pow, 2, n) for n in range(5)]
    assert sorted(each.result() for each in futures.as_completed(jobs)) == [1, 2, 4, 8, 16]
    assert not futures.wait(jobs).not_done

    async def main():
        return await asyncio.get_running_loop().run_in_executor(executor, lambda: 7)

    assert asyncio.run(main()) == 7
    total = dask.delayed(sum)([dask.delayed(lambda n: n * n)(n) for n in range(3)])
    assert total.compute(scheduler=executor) == 5


def test_a_callback_may_submit(executor):
    second = futures.Future()
    first = executor.submit(time.sleep, 0.05)
    first.add_done_callback(lambda _: second.set_result(executor.submit(abs, -2)))
    assert second.result(PATIENCE).result() == 2


def test_a_preloaded_module_is_imported_once_and_not_on_the_calls_time(tmp_path, monkeypatch):
    text = f"import time; time.sleep(1); open({str(tmp_path / 'log')!r}, 'a', 1).write('x\\n')"
    (tmp_path / "slow.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)

    def draw(_):
        import numpy
        import slow  # noqa: F401

        return float(numpy.random.random() + (numpy.ones((200, 200)) @ numpy.ones(200))[0])

    with Executor(2, preload=["slow", "numpy.random"], limits=Limits(wall=0.99)) as executor:
        assert len({*executor.map(draw, range(4))}) == 4
    assert (tmp_path / "log").read_text() == "x\n"
    with Executor(1, preload=["no_such_module"]) as executor:
        assert isinstance(executor.submit(abs, 1).exception(), ModuleNotFoundError)


def test_calls_also_work_without_a_fork(monkeypatch):
    for module in ("calls", "executor"):
        monkeypatch.setattr(f"jobsup.core.{module}.FORKS", False)
    with Executor(1, preload=["json"]) as executor:
        assert executor.submit(lambda: "json" in sys.modules).result() is True
        assert executor.submit(sys.exit, 3).exception().result.exit_code == 3


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_call_outlives_its_caller(marker, number):
    program = f"""import jobsup, os
with jobsup.Executor(1) as executor:
    executor.submit(lambda: os.system("setsid sleep {marker}"))"""
    with background([sys.executable, "-c", program], stderr=subprocess.DEVNULL) as caller:
        wait_until(marker.sleepers)
        caller.send_signal(number)
        caller.wait(PATIENCE)
    wait_until(lambda: not marker.processes())


def test_a_program_that_never_shuts_down_still_gets_its_calls_run():
    program = "import jobsup; jobsup.Executor().submit(print, 'done')"
    assert subprocess.check_output([sys.executable, "-c", program], timeout=PATIENCE) == b"done\n"


def test_a_confined_call_has_python_and_a_scratch_directory_and_no_more(confined, tmp_path):
    def work():
        import decimal
        import tempfile

        import numpy

        with tempfile.TemporaryFile() as file:
            file.write(b"x")
        held = [fd for fd in range(200) if _is_open(fd)]
        return {"sum": (str(decimal.Decimal(1)), int(numpy.ones(2).sum())), "held": held}

    (secret := tmp_path / "secret").write_text("the answer")
    assert confined.submit(work).result() == {"sum": ("1", 2), "held": [0, 1, 2, 3]}
    error = confined.submit(secret.read_text).exception()
    assert (type(error), error.errno) == (PermissionError, 13)


def _is_open(fd):
    try:
        return bool(os.fstat(fd))
    except OSError:
        return False


def test_nothing_from_a_confined_call_runs_code_in_the_caller(confined, tmp_path):
    class Maker(Exception):
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    def fail():
        raise Maker

    def forged(code, *plain):
        reply = io.BytesIO()
        for each in plain:
            write_plain(each, reply)
        data = reply.getvalue() + pickle.dumps(("a pickle", tmp_path))
        return confined.submit(lambda: os.write(3, data) and os._exit(code)).exception()

    assert "only plain data" in str(confined.submit(lambda: Maker()).exception())
    assert type(confined.submit(fail).exception()) is Exception
    assert isinstance(forged(0, None), JobError)
    for name in ("exec", "SystemExit", "KeyboardInterrupt"):
        raised = ([("builtins", name)], "", ""), (f"open({str(tmp_path / 'made')!r}, 'w')",)
        assert type(forged(1, *raised)) is Exception
    assert not (tmp_path / "made").exists()


def test_a_confined_call_names_the_file_that_it_may_not_read(confined):
    assert confined.submit(open, __file__).exception().filename == __file__


def test_a_confined_call_cannot_fill_the_callers_memory(confined):
    def claim_a_huge_value():
        os.write(3, b"N" + bytes(8) + b"b" + (1 << 40).to_bytes(8, "little"))
        os.ftruncate(3, 1 << 41)
        os._exit(0)

    assert confined.submit(claim_a_huge_value).exception().result.verdict == "output-limit"


SCALARS = some.none() | some.booleans() | some.integers() | some.text() | some.binary()
SCALARS |= some.floats(allow_nan=False) | some.complex_numbers(allow_nan=False)


@given(
    some.recursive(
        SCALARS | some.frozensets(SCALARS) | some.sets(SCALARS),
        lambda inner: some.lists(inner) | some.tuples(inner) | some.dictionaries(SCALARS, inner),
    )
)
def test_plain_data_comes_back_as_it_was(value):
    write_plain(value, file := io.BytesIO())
    back = read_plain(io.BytesIO(file.getvalue()), file.tell())
    assert (back, type(back)) == (value, type(value))


async def test_input_gives_stdin_as_bytes(supervisor):
    data = os.urandom(3 * MB)
    jobs = [Job(["cat"], input=each) for each in (data, *[b"x"] * 30, b"")]
    handles = [await supervisor.submit(job) for job in jobs]
    assert [(await handle).stdout for handle in handles] == [job.input for job in jobs]
    for wrong in ({"input": "text"}, {"input": b"", "stdin": "file"}, {"sandbox": True}):
        with pytest.raises(ValueError):
            Job(["cat"], **wrong)


def test_a_job_in_a_sandbox_reaches_what_it_is_given(confined, tmp_path):
    for name in ("read", "write", "secret"):
        (tmp_path / name).write_text(name)
    sandbox = Sandbox(read=[tmp_path / "read"], write=[tmp_path / "write"])
    program = b"""import trio, os, sys
for name, mode in (("read", "r"), ("write", "w"), ("read", "w"), ("secret", "r")):
    try: print(bool(open(name, mode)))
    except PermissionError: print(False)
print(os.environ["TMPDIR"], file=sys.stderr)"""
    result = jobsup.run(Job([sys.executable, "-"], input=program, cwd=tmp_path, sandbox=sandbox))
    assert result.stdout.split() == [b"True", b"True", b"False", b"False"], result
    assert not os.path.exists(result.stderr.strip())
    with pytest.raises(ValueError, match="give a list"):
        Sandbox(read="/usr")


def test_the_command_starts_a_virtual_environments_python(confined, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "env"], check=True)
    (next(tmp_path.glob("env/lib/*/site-packages")) / "own.py").write_text("print('own')")
    (work := tmp_path / "work").mkdir()
    argv = [*JOBSUP, "run", "--sandbox", tmp_path / "env/bin/python", "-c", "import own"]
    assert subprocess.check_output(argv, cwd=work, stdin=subprocess.DEVNULL) == b"own\n"
