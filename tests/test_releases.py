"""Everyday scripts print the same under each release and under today's code."""

import os
import subprocess
import sysconfig
import venv

import pytest

from tests.manual import PROGRAMS
from tests.support import PATIENCE, ROOT, require
from tests.test_packaging import OFFLINE, PIP

pytestmark = pytest.mark.slow

RELEASES = {"0.1.0": "ad3dfd0", "0.2.0": "28a948f"}

# Each line's exit status is printed after it. `verdicts` shortens JSON lines to what must not vary.
PRELUDE = """
verdicts() { python -I -S -c 'import json, sys
for each in map(json.loads, sys.stdin):
    print(*map(each.get, ("id", "verdict", "exit_code", "attempts")))'; }
"""
SCRIPTS = {
    "values": r"""
        jobsup run -k --tag -- echo {1} {2/.} {#} ::: a 'b c' ::: d/e.txt f.tar.gz
        printf 'x y\0z\0' | jobsup run -0 -k --shell -- 'echo {} | tr a-z A-Z'
        printf '' | jobsup run -- echo {}
        jobsup run --dry-run -- gzip {} ::: 'a b'
        jobsup run --cpu soon -- true
    """,
    "verdicts": """
        jobsup run -k --json -- sh -c {} ::: true 'exit 3' 'kill -USR1 $$' | verdicts
        jobsup run --json --wall 0.2 -- sleep 9 | verdicts
        jobsup run --json --output-limit 1K -- yes | verdicts
        jobsup run --json --retries 1 -- no-such-program | verdicts
        jobsup run -j1 --halt 1 -- sh -c 'echo $0; exit $0' ::: 0 1 2
    """,
    "stdin": """
        echo data | jobsup run --out kept -- cat
        echo data | jobsup run --retries 1 -- cat
    """,
    "kept": r"""
        printf 'name,size\na,1\nb,2\n' >jobs.csv
        jobsup run -k --out run --file jobs.csv -- sh -c 'echo $0; test $1 = 1' {name} {size}
        jobsup run --out run --resume --file jobs.csv -- sh -c 'echo $0; test $1 = 1' {name} {size}
        jobsup results run --format json | verdicts | sort
        jobsup logs run 'a 1'
        jobsup run -k --file jobs.csv -- echo {2} {1}
    """,
    "queue": """
        jobsup serve queue --state state --control socket 2>log & server=$!
        until grep -q keeping log; do sleep 0.1; done
        jobsup submit --control socket -- false
        jobsup submit --control socket --after 1 -- true
        jobsup wait --control socket --json 1 2 | verdicts | sort
        kill $server; wait $server
    """,
    "library": 'python -c "$LIBRARY"',
    "leftover": "jobsup run --json --wall 1.5 -- sh -c 'sleep 9 & :' | verdicts",
    "loop": "seq 2 | while read x; do jobsup run --out $x -- echo $x; done",
    "braces": "jobsup run -- python -c 'd = {}'",
}
LIBRARY = """
import jobsup, trio
async def main():
    async with jobsup.open_supervisor(parallel=1) as supervisor:
        slow = await supervisor.submit(jobsup.Job(["sleep", "9"]))
        slow.cancel()
        argv, limits = ["sh", "-c", "echo $A; exit 2"], jobsup.Limits(cpu=5)
        result = await supervisor.run(jobsup.Job(argv, env={"A": "b"}, limits=limits))
        print((await slow).verdict, result.verdict, result.exit_code, result.stdout, result.ok)
trio.run(main)
"""
# Wrong results of a release, and what they have been corrected to.
CORRECTED = {
    ("0.2.0", "leftover"): "1 ok 0 1\n[0]\n",  # It was wall-limit.
    ("0.2.0", "loop"): "1\n2\n[0]\n",  # jobsup took the loop's input.
    ("0.2.0", "braces"): "[2]\n",  # Nothing ran, with status 0.
    ("0.1.0", "braces"): "[2]\n",
}


def printed(script, programs, folder):
    lines = SCRIPTS[script].strip().splitlines()
    text = PRELUDE + "".join(f'{line}\necho "[$?]"\n' for line in lines)
    env = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}", "LIBRARY": LIBRARY}
    folder.mkdir()
    options = {"cwd": folder, "env": env, "stdin": subprocess.DEVNULL, "timeout": 5 * PATIENCE}
    argv = [require("bash"), "-o", "pipefail", "-c", text]
    return subprocess.run(argv, stdout=subprocess.PIPE, text=True, **options).stdout


def install(commit, folder):
    git = [require("git"), "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", commit], capture_output=True).returncode:
        pytest.skip(f"this clone does not have the release {commit}")
    (source := folder / "source").mkdir()
    parts = ["supervisor", "cli", "pyproject.toml", "README.md", "LICENSE"]
    archive = subprocess.check_output([*git, "archive", commit, *parts])
    subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    venv.create(home := folder / "venv", symlinks=True)
    [site] = home.glob("lib/*/site-packages")
    # This brings the dependencies and the build tools, but not the editable install.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [home / "bin/python", *PIP[1:], "install", "--ignore-installed", *OFFLINE, source]
    subprocess.run(pip, check=True)
    return home / "bin"


@pytest.mark.timeout(600)
def test_everyday_scripts_do_what_they_did(tmp_path):
    today = {script: printed(script, PROGRAMS, tmp_path / script) for script in SCRIPTS}
    for version, commit in RELEASES.items():
        (folder := tmp_path / version).mkdir()
        programs = install(commit, folder)
        assert version in subprocess.check_output([programs / "jobsup", "--version"], text=True)
        for script in SCRIPTS:
            before = printed(script, programs, folder / script)
            assert today[script] == CORRECTED.get((version, script), before), (version, script)
            assert (today[script] != before) == ((version, script) in CORRECTED), (version, script)
