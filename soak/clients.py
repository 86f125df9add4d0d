"""Clients that behave. Each function is one round, and asserts the right answers."""

import os
import socket
import sys
import tempfile
from pathlib import Path

import trio

import jobsup.queue
from jobsup import Job, Limits
from jobsup.frontends.saturnd import client as saturnd
from jobsup.frontends.saturnd.timing import Timing
from jobsup.frontends.saturnd.wire import Create, Done, List, Remove
from jobsup.frontends.turingarena.libraries import turingarena
from tests.frontends.dms import peers
from tests.frontends.turingarena.arena import ADD_IN_C, Problem
from tests.frontends.why3.client import Client
from tests.frontends.xsnap.parents import PRELUDE, RUNAWAY, connected
from tests.support import PATIENCE

SCHEDULER_PORT, SERVER_PORT = 50008, 50007
HOARD = [sys.executable, "-I", "-S", "-c", "import time; x = b'x' * (80 << 20); time.sleep(20)"]


def misbehaviours(marker):
    """A Why3 request's tail -> the exit code and flag that it must get."""
    return {
        f"0;0;sh;-c;(setsid sleep {marker} &) && exit 3": (3, 0),
        "0.05;0;sh;-c;cat /dev/zero >/dev/null & wait": (9, 1),
        f"0;0;yes;{marker}": (9, 1),
        "0;0;sh;-c;kill -SEGV $$": (11, 1),
        "0;0;no-such-prover": (1, 0),
        "0;50;" + ";".join([*HOARD[:-1], "bytes(80 << 20)"]): (1, 0),
    }


def why3(soak, random):
    odd = misbehaviours(soak.marker)
    requests = {str(id): "5;1000;/bin/true" for id in range(500)}
    requests |= {random.choice(list(requests)): tail for tail in random.sample(list(odd), 2)}
    with Client(soak.folder / "why3.sock") as client:
        client.socket.settimeout(4 * PATIENCE)
        client.send(*[f"run;{id};{tail}" for id, tail in requests.items()])
        while requests:
            reply = client.finished()
            # A second result for an id fails here.
            if (reply.code, reply.flag) != odd.get(requests.pop(reply.id), (0, 0)):
                assert b"keeper" in reply.path.read_bytes()[-200:], reply
            reply.path.unlink()
            soak.count("why3 jobs answered")


def arithmetic(random):
    """An SMT task and its answer. There are few, so that most are met again."""
    low, high = random.randrange(30), random.randrange(30)
    task = f"(declare-const x Int)(assert (< {low} x {high}))(check-sat)\n"
    return task, "sat" if low + 1 < high else "unsat"


def cached_proofs(soak, random):
    with tempfile.TemporaryDirectory() as folder, Client(soak.folder / "why3.sock") as client:
        client.socket.settimeout(4 * PATIENCE)
        answers, tasks = {}, random.choices([arithmetic(random) for _ in range(6)], k=10)
        for id, (task, answers[str(id)]) in enumerate(tasks):
            Path(folder, f"{id}.smt2").write_text(f';; File "a.mlw", line {id}\n{task}')
            client.send(f"run;{id};20;1000;z3;-smt2;{folder}/{id}.smt2")
        client.send(f"interrupt;{(interrupted := str(random.randrange(10)))}")
        while answers:
            reply = client.finished()
            output, right = reply.path.read_text(), f"{answers.pop(reply.id)}\n"
            if (reply.code, reply.flag, output) != (0, 0, right):
                assert reply.flag and (reply.id == interrupted or "keeper" in output), reply
                assert "sat" not in output or output == right, output
            reply.path.unlink()
            soak.count("proofs asked for")


def use_every_keeper(soak):
    """The server closes its link to a keeper that died while idle only when it next needs one."""
    count = 20  # more than it ever holds idle here
    soak.server.ask("parallel", count=count)
    with Client(soak.folder / "why3.sock") as client:
        client.send(*[f"run;{id};0;0;sleep;1" for id in range(count)])
        for _ in range(count):
            client.finished().path.unlink()


def queue(soak, random):
    job, expected = random.choice(
        [
            (Job(["echo", "hello"]), "ok"),
            (Job(["sleep", str(soak.marker)], limits=Limits(wall=0.05)), "wall-limit"),
            (Job(HOARD, limits=Limits(memory=40 << 20)), "memory-limit"),
            (Job(["sleep", str(soak.marker)]), "cancelled"),
        ]
    )

    async def use():
        client = await jobsup.queue.connect(soak.folder / "control")
        first = await client.submit(job)
        soak.queued.append(first)
        second = await client.submit(Job(["true"]), after=[first])
        soak.queued.append(second)
        if expected == "cancelled":
            await client.cancel(first)
        return [(await client.wait(id)).verdict for id in (first, second)]

    assert trio.run(use) == [expected, "ok" if expected == "ok" else "skipped"]


def cron(soak, random):
    pipes, word = soak.folder / "pipes", random.randbytes(8).hex().encode()
    with soak.pipes_turn:
        id = saturnd.ask(pipes, Create(Timing(), (b"echo", word))).id
        listed = {task.id: task.argv for task in saturnd.ask(pipes, List()).tasks}
        assert listed[id] == (b"echo", word)
        assert saturnd.ask(pipes, Remove(id)) == Done()


def exchange(address, data):
    with socket.create_connection(address, 4 * PATIENCE) as connection:
        connection.sendall(data)
        with connection.makefile("rb") as answer:
            return answer.read()


def compile_remotely(soak, random):
    host = exchange((soak.server.host, SCHEDULER_PORT), peers.arg("REHO"))[8:].decode()
    name = f"f{random.randrange(10**9)}"
    request = peers.request("gcc -c a.c -o a.o", {"a.c": f"int {name}(void) {{ return 1; }}"})
    reply = peers.split_reply(exchange((host, SERVER_PORT), request))
    assert name.encode() in reply.files["a.o"]


def problem(soak):
    os.environ["TURINGARENA_SANDBOX_DIR"] = str(soak.folder / "arena")
    (soak.folder / "problem").mkdir(exist_ok=True)
    return Problem(soak.folder / "problem")


def judge(soak, random):
    crashing = random.random() < 0.2
    source = "int add(int a, int b) { return *(volatile int *)0; }" if crashing else ADD_IN_C
    a, b = random.randrange(999), random.randrange(999)
    try:
        with soak.arena_turn, problem(soak).run(source) as process:
            answer = process.functions.add(a, b)
    except turingarena.AlgorithmError as error:
        answer = "crash" if "SIGSEGV" in str(error) else error
    assert answer == ("crash" if crashing else a + b)


def javascript(soak, random):
    with connected(soak.folder / "xsnap.sock") as worker:
        worker.socket.settimeout(4 * PATIENCE)
        worker.result("e" + PRELUDE)
        for number in random.sample(range(1000), 10):
            assert worker.result(f"ebytes({number} * 3)") == b"%d" % (3 * number)
        if random.random() < 0.1:
            assert b"exit 17" in worker.ask("e" + RUNAWAY)
