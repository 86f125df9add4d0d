"""A real `jobsup serve all` with every front-end, in a directory of its own."""

import json
import os
import random
from contextlib import contextmanager
from types import SimpleNamespace

import trio

from jobsup.control import client
from tests.interop import xsnap
from tests.support import JOBSUP, background, wait_until

CONFIG = """
parallel = 2
[why3]
socket = "why3.sock"
output-limit = "1M"
{why3}
[saturnd]
pipes-dir = "pipes"
state = "saturnd"
{saturnd}
[turingarena]
sandbox-dir = "arena"
wall = 100
[dms-scheduler]
host = "{host}"
[dms]
host = "{host}"
scheduler = "{host}"
[xsnap]
socket = "xsnap.sock"
worker = "{engine}"
cpu = 0.3
[queue]
state = "queue"
"""


@contextmanager
def serve_all(folder, why3="", saturnd="", **variables):
    """It has 256 descriptors, and logs each verdict as JSON. The two add lines to their tables."""
    # An address of its own lets DMS use its default ports beside other tests.
    host = "127." + ".".join(str(random.SystemRandom().randrange(10, 250)) for _ in range(3))
    config = CONFIG.format(host=host, engine=xsnap.engine(), why3=why3, saturnd=saturnd)
    (folder / "jobsup.toml").write_text(config)
    (folder / "tmp").mkdir()
    env = os.environ | {"TMPDIR": str(folder / "tmp"), "XDG_CACHE_HOME": str(folder / "cache")}
    env |= variables
    argv = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "-", *JOBSUP, "serve", "all"]
    argv += ["--control", "control", "--log-format", "json", "--log-level", "debug"]
    log = folder / "log"

    def ask(command, **arguments):
        return trio.run(client.ask, str(folder / "control"), command, arguments)

    def entries():
        with log.open() as lines:
            yield from (json.loads(line) for line in lines if line.endswith("\n"))

    with log.open("wb") as stderr, background(argv, cwd=folder, env=env, stderr=stderr) as process:
        wait_until(lambda: '"source": "all"' in log.read_text() or process.poll() is not None)
        assert process.poll() is None, log.read_text()
        yield SimpleNamespace(process=process, folder=folder, host=host, ask=ask, log=entries)
