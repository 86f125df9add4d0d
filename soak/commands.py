"""A person at the commands, such as those for the queue or a crontab. Each function is a round."""

import json
import subprocess
import tempfile
from pathlib import Path

from tests.manual import PROGRAMS
from tests.support import jobsup

from .clients import arithmetic

SATURND = """
crontab = "crontab"
on-failure = 'echo "$JOBSUP_VERDICT" >> failures'
"""
# Each entry, and the verdict and output that it is built to have.
ENTRIES = {
    "cat%fed": ("ok", b"fed\n"),
    "echo broken; exit 3": ("failed", b"broken\n"),
    "echo slow; sleep 60": ("wall-limit", b"slow\n"),
}


def write_crontab(folder, comment=""):
    """No entry is ever due, so each runs only when it is asked to."""
    lines = [f"# {comment}", *(f"0 0 31 2 * {command}" for command in ENTRIES)]
    lines.insert(-1, "JOBSUP_WALL=1")
    (folder / "crontab.new").write_text("\n".join(lines))
    (folder / "crontab.new").rename(folder / "crontab")


def _lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def crontab(soak, random):
    state = "--state", soak.folder / "saturnd"
    write_crontab(soak.folder, random.random())
    tasks = {
        task["command"]: task["id"] for task in _lines(jobsup("cron", "list", "--json", *state))
    }
    command, (verdict, output) = random.choice(list(ENTRIES.items()))
    done = jobsup("cron", "run", tasks[command], *state)
    last = _lines(jobsup("cron", "runs", "--json", tasks[command], *state))[-1]
    assert (done.returncode, last["verdict"], done.stdout) == (verdict != "ok", verdict, output)
    if verdict != "ok":
        soak.count("failures that the hook must hear of")


def queue_commands(soak, random):
    """The job fails twice and then succeeds: once under a retry, and once after a restart."""
    control = "--control", soak.folder / "control"
    with tempfile.TemporaryDirectory() as folder:
        script = "echo >> tries; wc -l < tries; test $(wc -l < tries) = 3"
        submitted = jobsup("submit", *control, "--retries=1", "--shell", script, cwd=folder)
        soak.queued.append(id := str(int(submitted.stdout)))
        assert jobsup("wait", *control, id).stdout.split()[:2] == [id.encode(), b"failed"]
        assert jobsup("restart", *control, id).returncode == 0
        assert jobsup("logs", *control, "-f", id).stdout == b"3\n"
        listed = {job["id"]: job for job in _lines(jobsup("list", *control, "--json"))}
        assert (listed[id]["state"], listed[id]["verdict"]) == ("done", "ok")


def other_tools_lines(soak, random):
    """GNU parallel's and timeout's. Each job leaves a process, which the audit looks for."""
    codes = random.choices("013", k=4)
    job = f"setsid sleep {soak.marker} & echo {{}}; exit {{}}"
    argv = [PROGRAMS / "jobsup-parallel", "--plain", "-k", "--linger=0", job, ":::", *codes]
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert (done.stdout.split(), done.returncode) == (codes, 4 - codes.count("0"))
    job = f"setsid sleep {soak.marker} & while :; do :; done"
    assert (
        jobsup("timeout", "--cpu=0.1", random.choice([0, 0.1]), "sh", "-c", job).returncode == 124
    )


def bench(soak, random):
    with tempfile.TemporaryDirectory() as folder:
        answers = []
        for number in range(4):
            task, answer = arithmetic(random)
            Path(folder, f"{number}.smt2").write_text(f"(set-info :status {answer}){task}")
            answers.append(answer)
        tools = "--tool=z3=z3 {}", "--tool=liar=cat {} >/dev/null; echo sat"
        done = jobsup("bench", "--format=csv", "--cpu=20", *tools, ".", cwd=folder)
    rows = {row[0]: row[1:3] for row in (line.split(b",") for line in done.stdout.splitlines())}
    lies = answers.count("unsat")
    assert (rows[b"z3"], rows[b"liar"]) == ([b"4", b"0"], [b"%d" % (4 - lies), b"%d" % lies])
    assert done.returncode == bool(lies)
