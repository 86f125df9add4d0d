"""Small pieces of real work, each with what must hold however the host fails.

Each runs in an empty working directory, first under the tracer and then again without it. Our own
trouble may cost a job its result, as `lost` or `cancelled`, and may give it no other false verdict.
"""

import json
import os
import shutil
import signal
import socket
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from jobsup import Executor, Job, JobError
from jobsup.base.database import open_database
from jobsup.cli.exits import exit_after
from jobsup.cli.parallel.main import main as parallel_main
from jobsup.control import blocking
from jobsup.errors import JobsupError
from jobsup.frontends.queue import journal
from jobsup.frontends.queue.wire import describe_job
from jobsup.frontends.saturnd import client, schema, wire
from jobsup.frontends.saturnd.history import read_history
from jobsup.frontends.saturnd.timing import Timing
from jobsup.store import layout
from jobsup.store.reader import holds_results, read_store

from .tracing import Command

FIXTURES = Path(__file__).parent.parent / "tests/fixtures"
OURS = ("lost", "cancelled")
# A job's value is its exit code.
SCRIPT = 'echo "out $0"; echo "err $0" >&2; exit $0'
RIGHT = {"0": "ok", "3": "failed"}
# How a client finds that its server has gone, or has refused.
UNANSWERED = (JobsupError, OSError)


def _stored(directory):
    """Each result's verdict, once its output is known to be whole."""
    if not holds_results(Path(directory)):
        return {}
    with read_store(Path(directory)) as store:
        records = list(store.records())
        for record in records:
            if record.verdict not in OURS:
                code = record.argv[-1]
                assert record.verdict == RIGHT[code], f"a job is blamed: {record}"
                texts = [path.read_text() for path in store.output_paths(record).values()]
                assert texts == [f"out {code}\n", f"err {code}\n"], f"{record} has {texts}"
    return {record.id: record.verdict for record in records}


def _run_and_resume(first, arguments):
    assert first.wait().status != 0, "a batch with a failing job ended with 0"
    # A line may be cut short by the very write that failed.
    printed = [json.loads(line) for line in first.stdout.splitlines() if line.endswith("}")]
    stored = _stored("run")
    for record in printed:
        assert stored.get(record["id"]) == record["verdict"], f"printed, and not kept: {record}"
    assert Command("run", "--resume", *arguments, ":::", *RIGHT).wait().status == 1
    assert _stored("run") == RIGHT


def batch(tracer):
    arguments = ["--json", "--out=run", "-j2", "--retries=1", "--retry-on=failed,lost"]
    arguments += ["--grow=2", "--gpus=0", "--needs=gpu=0.5", "sh", "-c", SCRIPT]
    _run_and_resume(Command("run", *arguments, ":::", *RIGHT, tracer=tracer), arguments)


def keeper(tracer):
    """The warden is traced, and with it the keepers. Each job is scanned, and leaves a process."""
    # The same kill can hit a keeper and the warden, and a process with a new session outlives that.
    leftover = "sleep 99" if tracer.fault.error == "KILL" else "setsid sleep 99"
    script = f"{leftover} & sleep 0.07; {SCRIPT}"
    arguments = ["--json", "--out=run", "-j1", "--cpu=20", "--memory=1G", "--linger=0"]
    arguments += ["sh", "-c", script]
    os.mkfifo("values")
    first = Command("run", *arguments, "::::", "values")
    tracer.attach(first.ready_warden())
    Path("values").write_text("\n".join(RIGHT))
    _run_and_resume(first, arguments)


def executor(tracer):
    """Its exit status is nothing to go by: a library raises what it cannot get over."""

    def call_twice():
        with suppress(OSError, RuntimeError, JobsupError), Executor(1) as executor:
            for future in [executor.submit(divmod, 7, divisor) for divisor in (2, 0)]:
                match future.exception():
                    case None:
                        ending = future.result()
                    case JobError(result=result):
                        ending = str(result.verdict)
                    case error:
                        ending = type(error).__name__
                print(json.dumps(ending), flush=True)

    right = [[3, 1], "ZeroDivisionError"]
    for each in (tracer, None):
        printed = Command(action=call_twice, tracer=each).wait().stdout.splitlines(keepends=True)
        endings = [json.loads(line) for line in printed if line.endswith("\n")]
        for ending, expected in zip(endings, right, strict=each is None):
            assert ending in (expected, *(OURS if each else ())), f"a false ending: {endings}"


def parallel(tracer):
    """A line in the job log makes a resume skip the job, so it must be true, and come last."""

    def run(*options, tracer=None):
        words = [*options, "--joblog=log", "-j2", "-q", "sh", "-c", SCRIPT, ":::", *RIGHT]
        return Command(*words, action=parallel_main, tracer=tracer).wait()

    first = run(tracer=tracer)
    assert first.status != 0, "a batch with a failing job ended with 0"
    second = run("--resume")
    if "no line of a job log" in second.stderr:
        return  # The very write that failed has cut a line short.
    rows = [line.split("\t") for line in Path("log").read_text().splitlines()[1:]]
    assert sorted((row[0], row[6]) for row in rows) == [("1", "0"), ("2", "3")], rows
    for code in RIGHT:
        assert f"out {code}\n" in first.stdout + second.stdout, f"{code} has lost its output"


def timeout(tracer):
    """The job is scanned, and leaves a process. Trouble gives 125 or 126, as with coreutils."""
    # The same kill can hit the front and the keeper, and only the first process dies with those.
    leftover = "" if tracer.fault.error == "KILL" else "setsid sleep 99 &"
    words = ["timeout", "--cpu=20", "--memory=1G", "0.2", "sh", "-c", f"{leftover} exec sleep 99"]
    status = Command(*words, tracer=tracer).wait().status
    killed = (-signal.SIGKILL,) * (tracer.fault.error == "KILL")
    assert status in (124, 125, 126, *killed), f"it ended with {status}"


def _once_it_answers(server, request):
    while server.is_running():
        with suppress(*UNANSWERED):
            return request()
        time.sleep(0.01)
    raise JobsupError("the server has gone")


def queue(tracer):
    def ask(command, **arguments):
        with blocking.Connection("control") as connection:
            return connection.ask(command, **arguments)

    def verdicts(ids):
        return {id: ask("wait", id=id)["record"]["verdict"] for id in ids}

    arguments = ["serve", "queue", "-j1", "--state=state", "--control=control"]
    server, accepted, shown = Command(*arguments, tracer=tracer), {}, {}
    with suppress(*UNANSWERED):
        _once_it_answers(server, lambda: ask("directory"))
        for code in RIGHT:
            job = describe_job(Job(["sh", "-c", SCRIPT, code], env={"PATH": os.defpath}), retries=1)
            with suppress(*UNANSWERED):
                accepted[ask("submit", job=job, after=[])["id"]] = code
        shown = verdicts(accepted)
    server.stop()
    server = Command(*arguments)
    _once_it_answers(server, lambda: ask("directory"))
    found = verdicts(accepted)
    server.stop()
    assert shown.items() <= found.items() <= _stored("state").items(), (shown, found)


def saturnd(tracer):
    def ask(request):
        return client.ask(Path("pipes"), request)

    arguments = ["serve", "saturnd", "--pipes-dir=pipes", "--state=state"]
    server, created, shown = Command(*arguments, tracer=tracer), {}, {}
    with suppress(*UNANSWERED):
        while server.is_running() and "listening in" not in server.stderr and not _has_pipes():
            time.sleep(0.01)
        for code in RIGHT:
            reply = ask(
                wire.Create(Timing(0, 0, 0), (b"sh", b"-c", SCRIPT.encode(), code.encode()))
            )
            if not isinstance(reply, wire.Refusal):
                created[reply.id] = code
        for id in created:
            reply = blocking.ask(f"state/{schema.STATE_SOCKET}", "cron-run", {"id": id})
            assert reply["verdict"] in (RIGHT[created[id]], *OURS), f"a task is blamed: {reply}"
            if not reply["problem"]:
                shown[id] = [reply["verdict"]]
    server.stop()
    server = Command(*arguments)
    tasks = _once_it_answers(server, lambda: ask(wire.List())).tasks
    server.stop()
    assert created.keys() <= {task.id for task in tasks}, "an acknowledged task has gone"
    with read_history(Path("state", schema.STATE_FILE)) as history:
        for id, code in created.items():
            runs = [run.verdict for run in history.runs(id)]
            assert runs == shown.get(id, runs) and {*runs} <= {RIGHT[code], *OURS}, (runs, shown)


def _has_pipes():
    return sum(path.is_fifo() for path in Path("pipes").glob("*")) == 2


def why3(tracer):
    def connect():
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect("why3.sock")
            return connection.makefile("rw")

    def answers(server):
        """For each task, whether it was answered. It is answered rightly or not at all."""
        with _once_it_answers(server, connect) as lines:
            for id, word in enumerate(["sat", "unsat", "sat"]):
                (task := Path(f"task{id}").absolute()).write_text(f"{word}\n")
                print(f"run;{id};20;0;cat;{task}", file=lines, flush=True)
                while (line := lines.readline()).startswith("S;"):
                    pass
                if not line.endswith("\n"):
                    raise ConnectionResetError
                _, _, code, _, killed, path = line.strip().split(";")
                output = Path(path).read_text() if os.path.exists(path) else ""
                if killed == "0":
                    assert (code, output) == ("0", f"{word}\n"), f"a false answer: {line} {output}"
                assert word == "unsat" or "unsat" not in output
                yield killed == "0"

    arguments = ["serve", "why3", "--socket=why3.sock", "--cache=cache", "--cache-prover=cat"]
    server = Command(*arguments, tracer=tracer)
    with suppress(*UNANSWERED):
        list(answers(server))
    server.stop()
    server = Command(*arguments)
    assert list(answers(server)) == [True] * 3
    server.stop()


_OLD = {
    "run-v1/results.sqlite": layout.SCHEMA,
    "queue-v1/queue.sqlite": journal.SCHEMA,
    "saturnd-v1/state.sqlite": schema.SCHEMA,
}


def migration(tracer):
    def upgrade(folder):
        def open_all():
            for name, form in _OLD.items():
                open_database(Path(folder, Path(name).name), form, verify=True).close()

        return lambda: exit_after("jobsup", open_all)

    def dump(path):
        with closing(sqlite3.connect(path)) as connection:
            return [*connection.execute("PRAGMA user_version"), *connection.iterdump()]

    for folder in ("troubled", "plain"):
        os.mkdir(folder)
        for name in _OLD:
            shutil.copyfile(FIXTURES / name, Path(folder, Path(name).name))
    Command(action=upgrade("troubled"), tracer=tracer).wait()
    for folder in ("troubled", "plain"):
        assert Command(action=upgrade(folder)).wait().status == 0
    for name in _OLD:
        assert dump(Path("troubled", Path(name).name)) == dump(Path("plain", Path(name).name))


SCENARIOS = {
    each.__name__: each
    for each in (batch, queue, saturnd, why3, migration, keeper, executor, parallel, timeout)
}
