"""Seeded command lines do the same under `jobsup-parallel` as under the real GNU parallel.

For a larger trial: PARALLEL_SEEDS=0:1000 .venv/bin/pytest tests/interop/test_parallel_lines.py
"""

import math
import os
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import PATIENCE, require

OURS = str(Path(sys.executable).with_name("jobsup-parallel"))
SEEDS = range(*map(int, os.environ.get("PARALLEL_SEEDS", "0:12").split(":")))
# Some commands hand these to the shell unquoted, so none of them names a program or a real path.
VALUES = [
    *["v1", "v2", "0", "3", "v b.txt", " edge ", "it's.c", 'q "hi".d/x', "$NONE $(echo s) *;.e"],
    *["back\\slash.f", "dir/sub/name.tar.gz", "dir.d/none", "dir/", ".hidden", "dot.", "", " "],
    *["-n", "{}", "{1}.{#}", "{%}", "é/ü.ñï", "v\tb.c", "v,b, c", "two\nlines.txt", "crlf\r"],
    *["\udcff\udcfe/\udce9.\udc80", "'", "v=1", "#v", "v|b", "\ufeffv", "v:b"],
]
FIELDS = ["{}", "{}", "{.}", "{/}", "{//}", "{/.}", "{#}", "{1}", "{2}", "{-1}", "{2/.}", "{v1}"]


def some_values(pick):
    return pick.choices(VALUES, k=pick.choice([0, 1, 2, 2, 3, 3, 5]))


def a_command(pick, fields):
    def field():
        return pick.choice(["%s", "%s", "x%sy", "%s.out", '"%s"', "p %s"]) % pick.choice(fields)

    return pick.choice(
        [
            ["echo"],
            ["env", "printf", "%s,", field(), field()],
            ["printf", "'<%s>'", field(), field()],
            ["printf", "[%s]\\n", field(), "", field()],
            [f"printf '%s\\n' {field()}; echo E:{field()} >&2; exit $(({{#}} % 3))"],
            [f'V={field()}; echo "$V" $PARALLEL_SEQ\necho {field()}\t${{1}} >made{{#}}'],
            ["echo", field(), ">", "made{#}", ";", "[[ {#} == 2 ]] && kill -9 $$ || pwd"],
            ["echo try >>tries{#}; cat tries{#}; echo", field(), "; test $(wc -l <tries{#}) = 2"],
            [],
        ]
    )


def value_line(pick, maybe, fields):
    """The words after the shared options, the files that they name, and stdin."""
    words, files, end = [], {}, "\n"
    if maybe(0.2):
        spelling, end = pick.choice([(["-0"], "\0"), (["-d", ","], ","), ([r"-d\t"], "\t")])
        words += spelling
    for chance, choices in (
        (0.2, [["--colsep", ","], ["-C", r"\t"], ["--colsep=[ ,]+"], ["--col-sep", r"(\.)|/"]]),
        (0.1, [["--header", ":"]]),
        (0.1, [["-r"], ["--no-run-if-empty"]]),
        (0.2, [["-q"], ["--quote"]]),
        (0.4, [["-X"], ["-m"], ["--xargs"], ["-n1"], ["-n", "2"], ["-N2"], ["-N0"], ["-Xn3"]]),
        (0.1, [["--link"], ["--xapply"]]),
        (0.1, [["-I", "@@"], ["-I{}"], ["-I", "%s"], ["-I", "{v1}"]]),
    ):
        words += pick.choice(choices) if maybe(chance) else []
    groups = []
    for number in range(pick.choice([0, 1, 1, 1, 2, 2, 3])):
        link = "+" * (number > 0 and maybe(0.4))
        if maybe(0.7):
            groups += [f":::{link}", *some_values(pick)]
            continue
        files[f"in{number}"] = end.join(some_values(pick)) + end * maybe(0.7)
        if maybe(0.3) and not number:
            words += ["-a", "in0"]
        else:
            groups += [f"::::{link}", f"in{number}"]
    stdin = end.join(some_values(pick)) + end * maybe(0.7)
    return words + a_command(pick, [*fields, "@@"]) + groups, files, stdin


def pipe_line(pick, maybe, is_dealt):
    words = ["--pipe", *["--round-robin"] * is_dealt]
    for chance, choices in (
        (0.8, [["--block", "7"], ["--block=30"], ["--blocksize", "0.1k"], ["--block", "1K"]]),
        (0.3, [["-N1"], ["-N", "4"], ["-n3"]]),
        (0.2, [["--header", ":"], ["--header", "2"]]),
        (0.2, [["--recend", ","], ["--recstart", "v"], ["--recend", ""], ["--recend=\\n"]]),
    ):
        words += pick.choice(choices) if maybe(chance) else []
    command = pick.choice(["cat", "wc", "cat >made{#}", "echo {#}; tail -n1", "grep -a v1"])
    return [*words, command], {}, "\n".join(pick.choices(VALUES, k=pick.choice([0, 3, 9])))


def a_line(seed):
    pick = random.Random(seed)

    def maybe(chance):
        return pick.random() < chance

    is_piped, is_serial = maybe(0.2), maybe(0.5)
    is_dealt = is_piped and not is_serial and maybe(0.4)
    # Either one job runs at a time or the order is kept, so that the output is determined.
    words = pick.choice([["-j1"], ["-P", "1"]] if is_serial else [["-kj3"], ["--keep", "-j+0"]])
    words, fields = [*words], FIELDS + ["{%}"] * is_serial
    # GNU parallel can give one job the {#} of another in a tag, if the two share a value.
    tags = [each for each in fields if each != "{#}" or is_piped]
    halts = ["1", "2", "now,fail=2", "soon,success=1", "now,done=2", "soon,fail=30%", "never"]
    for chance, choices in (
        (0.3, [["--tag"], ["--tagstring", f"{pick.choice(tags)}\\t:"]]),
        (0.2, [["-v"], ["-v" if is_piped else "--dry-run"]]),
        (0.2 * is_serial, [["-u"], ["--lb"], ["--line-buffer"]]),
        (0.4 * (is_serial and not is_piped), [["--halt", each] for each in halts]),
        (0.15 * (not is_dealt), [["--retries", "2"], ["--retries=3"]]),
        (0.15 * (not is_piped), [["--res", each] for each in ("r", "r/{#}/", "r/n{#}{1/}")]),
        (0.1, [["--wd", "work/{#}"], ["--workdir", "."]]),
        (0.2, [["--will-cite"], ["--gnu"], ["--delay", "0.01"], ["--timeout", "1m30s"]]),
        (0.4, [["--joblog", "log"], ["--joblog", "+log"]]),
    ):
        words += pick.choice(choices) if maybe(chance) else []
    rest, files, stdin = (
        pipe_line(pick, maybe, is_dealt) if is_piped else value_line(pick, maybe, fields)
    )
    if "--joblog" in words and not is_piped and maybe(0.4):
        words.append(pick.choice(["--resume", "--resume-failed"]))
        files["log"] = "Seq\n1\t:\t1.0\t0.1\t0\t0\t0\t0\tx\n3\t:\t1.0\t0.1\t0\t0\t1\t0\tx\n"
    settings = pick.choice(["", "", "--no-notice", "--tagstring 'a {/}'"])
    return words + rest, files, stdin, settings


def effects(program, folder, words, files, stdin, settings):
    """The exit status, stdout, what the jobs wrote on stderr, and the files. Also all of stderr."""
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_bytes(os.fsencode(text))
    env = {"HOME": str(folder.parent), "PARALLEL_SHELL": "bash", "PARALLEL": settings}
    env["PWD"] = str(folder)
    done = subprocess.run(
        [program, *words],
        input=os.fsencode(stdin),
        env=os.environ | env,
        cwd=folder,
        capture_output=True,
        timeout=4 * PATIENCE,
    )

    def plain(data):
        """Without the folder's own name, or the times of a job log."""
        data = re.sub(rb"(?m)^(\d+\t:)\t[\d.]+\t *[\d.]+", rb"\1", data)
        if {"--lb", "--line-buffer"} & {*words}:  # GNU parallel counts an unended line twice.
            data = re.sub(rb"(?m)^(\d+\t:\t\d+)\t\d+", rb"\1", data)
        return data.replace(bytes(folder), b"")

    paths = (path for path in folder.rglob("*") if path.is_file())
    made = {str(path.relative_to(folder)): plain(path.read_bytes()) for path in paths}
    errors = [line for line in done.stderr.split(b"\n") if re.search(rb"(^|\t)E:", line)]
    return (done.returncode, plain(done.stdout), errors, made), done.stderr


@pytest.mark.timeout(180 + 10 * len(SEEDS))
def test_a_line_does_the_same_or_is_refused_before_anything_runs(tmp_path):
    require("parallel", "bash")
    refused, different = [], []
    for seed in SEEDS:
        line = a_line(seed)
        ours, said = effects(OURS, tmp_path / f"a{seed}", *line)
        if ours[0] == 255 and b"is not supported" in said:
            assert not ours[1] and set(ours[3]) <= {*line[1], "log"}
            refused.append(seed)
            continue
        theirs, _ = effects("parallel", tmp_path / f"b{seed}", *line)
        if ours != theirs:
            different.append(seed)
            print(f"\nseed {seed}: {line}\nours said: {said[:300]}", flush=True)
            for part in {*ours[3], *theirs[3]}:
                if (pair := (ours[3].get(part), theirs[3].get(part)))[0] != pair[1]:
                    print(f"{part}: {pair!a:.600}")
            print(*(f"{each[:3]!a:.600}" for each in (ours, theirs)), sep="\n", flush=True)
    print(f"{len(SEEDS)} lines: refused {refused}, different {different}")
    assert not different
    assert len(refused) <= math.ceil(len(SEEDS) / 20)
