"""The real XS worker and the real Node client, fetched once into the user's cache."""

import fcntl
import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

import platformdirs

from tests.support import jobsup

# The first test on a new machine waits for the compiler.
SETUP_SECONDS = 900
TOOLS = ("npm", "make", "cc")
PACKAGES = ("@agoric/xsnap@0.15.0", "@endo/init@1.1.13")
SCRIPT = Path(__file__).with_name("xsnap_client.mjs")


@functools.cache
def engine():
    """The worker's path."""
    done = jobsup("xsnap", "install", timeout=SETUP_SECONDS)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().splitlines()[-1]


@functools.cache
def node_packages():
    cache = platformdirs.user_cache_path("jobsup-tests", ensure_exists=True)
    folder = cache / "+".join(PACKAGES).replace("/", "-")
    with open(cache / "npm.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=cache) as draft:
                npm = ["npm", "install", "--ignore-scripts", "--no-audit", "--prefix", "packages"]
                Path(draft, "packages").mkdir()
                subprocess.run([*npm, *PACKAGES], cwd=draft, check=True, stdout=subprocess.DEVNULL)
                shutil.move(Path(draft, "packages"), folder)
    return folder


def node_client(scenario, *worker):
    """The command that plays one of the script's scenarios against a worker's command."""
    return ["node", SCRIPT, node_packages(), scenario, *map(str, worker)]
