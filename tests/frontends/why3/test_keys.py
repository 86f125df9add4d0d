"""What the proof cache takes for the same request, and for a complete answer."""

import os
import random
import re
import shutil
import subprocess
from collections import defaultdict
from contextlib import asynccontextmanager

import pytest

from jobsup.core.api import open_core
from jobsup.frontends.why3 import entries
from jobsup.frontends.why3.causes import Unfit
from jobsup.frontends.why3.keys import without_locations
from jobsup.frontends.why3.provers import OTHER, known_prover
from jobsup.frontends.why3.tasks import Tasks
from jobsup.job import Job, Limits
from tests.support import require

GOAL = ';; File "a.mlw", line 4, characters 5-10\n(assert false)\n(check-sat)\n'


@asynccontextmanager
async def examiner(folder, *vouched):
    async with open_core(1) as core, core.client("why3") as client:
        tasks = Tasks(client, vouched, ())

        async def examine(*argv, text=GOAL, name="a.smt2", **job):
            (folder / name).write_text(text)
            return await tasks.examine(Job([*argv, folder / name], **job))

        yield examine


async def test_names_locations_and_time_limits_are_left_out_and_nothing_else(tmp_path):
    z3 = require("z3", "cvc4")
    async with examiner(tmp_path) as examine:
        first = await examine("z3", "-smt2", "-T:5", limits=Limits(cpu=21))
        moved = GOAL.replace('a.mlw", line 4', 'é/b.mlw", line 50')
        same = await examine(z3, "-smt2", "-T:2", text=moved, name="b.smt2", limits=Limits(cpu=9))
        assert (same.key, first.seconds, same.seconds) == (first.key, 5, 2)
        others = [
            await examine("z3", "-smt2", "-T:5", text=GOAL.replace("false", "true")),
            await examine("z3", "-smt2", "-T:5", text=GOAL.replace("File", "Goal")),
            await examine("z3", "-smt2", "-T:5", "smt.random_seed=1"),
            await examine("z3", "-smt2", "-T:5", "smt.random_seed=2"),
            await examine("z3", "-smt2", "-t:5"),
            await examine("z3", "-smt2", "-T:5", limits=Limits(address_space=1 << 30)),
            await examine("z3"),
            await examine("cvc4"),
        ]
    assert len({task.key for task in (first, *others)}) == 1 + len(others)


async def test_an_upgrade_of_the_prover_or_of_a_library_changes_the_key(tmp_path):
    cvc4 = shutil.copy(require("cvc4", "ldd"), tmp_path / "cvc4")
    library = re.search(rb"/\S*libgmp\S*", subprocess.check_output(["ldd", cvc4]))[0].decode()
    env = os.environ | {"LD_LIBRARY_PATH": f"{tmp_path}/new:"}

    def upgrade(path):
        """In place, with the size and the time as they were."""
        before = os.stat(path)
        with open(path, "r+b") as file:
            file.seek(-1, os.SEEK_END)
            file.write(b"%d" % len(tasks))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    async with examiner(tmp_path) as examine:
        tasks = [await examine(cvc4, env=env)]
        assert (await examine("cvc4")).key == tasks[0].key
        upgrade(cvc4)
        assert not tasks[0].program.is_unchanged()
        tasks.append(await examine(cvc4, env=env))
        (tmp_path / "new").mkdir()
        copy = shutil.copy(library, tmp_path / "new")
        for _ in range(2):
            upgrade(copy)
            tasks.append(await examine(cvc4, env=env))
        tasks.append(await examine(cvc4, env=env | {"LD_PRELOAD": "libz.so.1"}))
    assert len({task.key for task in tasks}) == 5


async def test_what_may_read_more_than_its_task_is_unfit(tmp_path):
    z3 = require("z3", "cvc4")
    for folder in ("script", "compiled"):
        (tmp_path / folder).mkdir()
    (script := tmp_path / "script/z3").write_text(f'#!/bin/sh\n# Z3 [version \nexec {z3} "$@"')
    script.chmod(0o755)
    shutil.copy(shutil.which("env"), tmp_path / "compiled/z3")
    async with examiner(tmp_path) as examine:
        for argv in (
            [script],
            [tmp_path / "compiled/z3"],
            ["cat"],
            ["absent"],
            ["z3", "-dl"],
            ["z3", "-file:1"],
            ["z3", "sat.drat.file=1"],
            ["z3", tmp_path / "a.smt2"],
            ["cvc4", "--lang=tptp"],
            ["cvc4", "--in=1"],
        ):
            with pytest.raises(Unfit):
                await examine(*argv)
        for text in ('(include "x")', '(|include| "x")', '(;\ninclude"x")', "; a\r(assert false)"):
            with pytest.raises(Unfit):
                await examine("z3", text=text + GOAL)
        await examine("z3", text="; include\n(declare-const include_1 Int)" + GOAL)
    async with examiner(tmp_path, str(script), "cat") as examine:
        assert (await examine(script, "-T:1")).key == (await examine(script, "-T:2")).key
        assert (await examine("cat", "-T:1")).key != (await examine("cat", "-T:2")).key
        with pytest.raises(Unfit):
            await examine("cat", script)


def test_tasks_with_the_same_key_get_the_same_answer_from_z3(tmp_path):
    """Two location comments stand wherever a reader might be wrong to take them for comments."""
    require("z3")
    chance = random.Random(3)
    noise = ["", "", '"', '""', "|", ";", "\\", '\\"', "\\|", "\r", "\n", "#|", "|#", "\0", " "]
    frames = [
        '(assert (= "{}" "{}"))',
        "(declare-const |{}| Int)(assert (= 1 |{}|))",
        "{}(assert false){}",
        "#|{}|#(assert false);{}",
        '(set-info :source |{}|)(assert (= "" "{}"))',
    ]
    places = ['"a", line 1', '"b", line 1', '"a", line 22', '"|", line 1', '"é(", line 1, to 2']
    places += ['"a", line 1 (assert false)', '"a", line 1\r(assert false)', '"|#", line 1']
    by_key = defaultdict(set)
    for _ in range(400):
        frame = chance.choice(frames)
        before, after, lead = (chance.choice(("", chance.choice(noise))) for _ in range(3))
        for _ in range(6):
            pair = [chance.choice(places[: chance.choice((3, 8))]) for _ in range(2)]
            pair[1] = chance.choice(pair)
            quote = chance.choice(('"', '""')) if '"{}"' in frame else '"'
            filled = [f"{before}\n;; File {each.replace(chr(34), quote)}\n{after}" for each in pair]
            head = f";; File {chance.choice(places[:2])}\n{lead}"
            task = f"{head}{frame.format(*filled)}\n(check-sat)\n".encode()
            by_key[without_locations(task)].add(task)
    groups = [sorted(tasks) for key, tasks in by_key.items() if key and len(tasks) > 1]
    groups = [chance.sample(group, min(len(group), 3)) for group in chance.sample(groups, 40)]
    answers = set()
    for group in groups:
        said = set()
        for task in group:
            (tmp_path / "a.smt2").write_bytes(task)
            run = subprocess.run(["z3", tmp_path / "a.smt2"], capture_output=True)
            said.add((run.returncode, *re.findall(rb"(?m)^(?:un)?sat$", run.stdout)))
        assert len(said) == 1, group
        answers |= said
    assert {(0, b"sat"), (0, b"unsat")} <= answers


@pytest.mark.parametrize("frame", ['(echo "\n{}\n")', "(declare-const |\n{}\n| Int)"])
def test_what_only_looks_like_a_comment_stays(frame):
    task = frame.format(';; File "a", line 1').encode()
    assert without_locations(task) == task


@pytest.mark.parametrize(
    ("name", "output", "complete"),
    [
        (b"z3", b"unsat\n(:time 0.01)\n", True),
        (b"z3", b"timeout\n", False),
        (b"z3", b"unsat\ntimeout\n", False),
        (b"z3", b"unknown\n", False),
        (b"z3", b'unknown\n(:reason-unknown "canceled")\n', False),
        (b"z3", b'(error "line 1: unknown constant")\nunsat\n', False),
        (b"z3", b"", False),
        (b"cvc4", b'unsat\n(error "Can\'t get-info :reason-unknown when the last")\n', True),
        (b"cvc4", b"unknown\n(:reason-unknown incomplete)\n", True),
        (b"cvc4-1.8", b"unknown\n(:reason-unknown timeout)\n", False),
        (b"cvc5", b"unsat\ncvc5 interrupted by timeout.\n", False),
        (b"eprover", b"# Failure: Resource limit exceeded (time)\n", False),
        (b"mine", b"Valid (0.01) (3 steps)\n", True),
        (b"mine", b"Timeout\n", False),
    ],
)
def test_only_a_complete_answer_has_a_conclusion(name, output, complete):
    assert bool((known_prover(name) or OTHER).conclusion(output)) is complete


def test_an_entry_that_is_cut_altered_or_misfiled_is_not_read():
    answer = entries.Answer(0.25, b"unsat\n")
    entry = entries.encode("key", answer)
    assert entries.decode("key", entry) == answer
    assert entries.decode("other", entry) is None
    for at in range(len(entry)):
        assert entries.decode("key", entry[:at]) is None
        assert entries.decode("key", entry[:at] + bytes([entry[at] ^ 1]) + entry[at + 1 :]) is None
    large = entries.Answer(0, bytes(entries.MAX_OUTPUT_BYTES + 2))
    assert entries.decode("key", entries.encode("key", large)) is None
