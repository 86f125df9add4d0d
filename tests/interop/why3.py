"""Debian's unmodified Why3, set up in a directory of its own."""

import os
import shutil
import subprocess
from pathlib import Path

EXAMPLES = Path("/usr/share/doc/why3-examples/examples")
REPLAY = ["why3", "replay", "-q", "-P", "CVC4,1.8", "kleene_algebra"]


def prepare(folder):
    """Copy the proof, detect the provers, and return the environment to run Why3 in."""
    shutil.copy(EXAMPLES / "kleene_algebra.mlw", folder)
    shutil.copytree(EXAMPLES / "kleene_algebra", folder / "kleene_algebra")
    env = os.environ | {"HOME": str(folder), "TMPDIR": str(folder)}
    for name in ("WHY3LIB", "WHY3CONFIG"):
        env.pop(name, None)
    subprocess.run(["why3", "config", "detect"], env=env, check=True, capture_output=True)
    return env
