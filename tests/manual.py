"""Running the commands of a page of the manual, and comparing what they print with the page."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import PATIENCE, ROOT

# The packaging tests install jobsup, and `make test` is what runs this.
NOT_RUN = ("pipx install", "uv tool install", "make ")
PROGRAMS = Path(sys.executable).parent
END = "end-of-a-command"


def commands(page):
    """Each command, with the output that the page shows for it. A `sh` block is one, with None."""
    for kind, text in re.findall(r"^```(sh|console)\n(.*?)^```", page.read_text(), re.M | re.S):
        if kind == "console":
            yield from re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.M)
        elif not text.startswith(NOT_RUN):
            yield f"set -e\n{text}set +e", None


def pattern_of(shown):
    """Times may differ, and a line of three dots stands for any lines."""
    pattern = re.sub(r"\d+\\\.\d+s", r"[\\d.]+s", re.escape(shown))
    return pattern.replace(re.escape("...\n"), r"(?:.*\n)*")


def run_page(name, folder, programs=PROGRAMS):
    """Returns all that it printed."""
    steps = [*commands(ROOT / name)]
    assert steps
    script = "".join(f"{command}\necho {END}\n" for command, _ in steps)
    env = os.environ | {"PATH": f"{programs}:{os.environ['PATH']}"}
    output = subprocess.run(
        ["sh", "-c", f"exec 2>&1 </dev/null\n{script}"],
        cwd=folder,
        env=env,
        stdout=subprocess.PIPE,
        text=True,
        timeout=5 * PATIENCE,
    ).stdout
    # A slow run reports its progress.
    printed = re.sub(r"jobsup: \d+ of \d+ done.*\n", "", output).split(f"{END}\n")[:-1]
    assert len(printed) == len(steps), output
    for (command, shown), text in zip(steps, printed, strict=True):
        assert shown is None or re.fullmatch(pattern_of(shown), text), f"{command}\n{text}"
    return output
