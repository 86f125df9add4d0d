"""Round trips to an XS worker: through jobsup, beside the Node client's direct ones."""

import subprocess
import tempfile
import time

import trio

from jobsup.xsnap import connect, open_worker
from tests.interop import xsnap
from tests.support import background

from .measure import JOBSUP, Row, require, side_by_side

SERVE = [JOBSUP, "serve", "xsnap"]
# The message, the counts and the meter are those of the Node script's `rate`.
MESSAGE, WARM_UP, COUNT, METER_LIMIT = bytes(16), 2000, 5000, 10**8


def node_rate(*worker):
    return float(subprocess.check_output(xsnap.node_client("rate", *worker)))


async def python_rate(opening):
    async with opening as worker:
        await worker.evaluate("globalThis.handleCommand = message => message")
        for _ in range(WARM_UP):
            await worker.command(MESSAGE)
        began = time.perf_counter()
        for _ in range(COUNT):
            assert (await worker.command(MESSAGE)).result == MESSAGE
        return COUNT / (time.perf_counter() - began)


def socket_rate():
    with tempfile.TemporaryDirectory() as folder:
        argv = [*SERVE, "--socket", f"{folder}/s", "-l", METER_LIMIT]
        with background(argv, stderr=subprocess.PIPE) as server:
            assert b"listening" in server.stderr.readline()
            return trio.run(python_rate, connect(f"{folder}/s"))


def run():
    require("node", *xsnap.TOOLS)
    engine = xsnap.engine()
    ways = {
        "Node client through jobsup": (0.5, lambda: node_rate(*SERVE)),
        "Python client": (1.0, lambda: trio.run(python_rate, open_worker(meter_limit=METER_LIMIT))),
        "Python client over --socket": (None, socket_rate),
    }
    direct, *rates = side_by_side(lambda: node_rate(engine), *(way for _, way in ways.values()))
    for (name, (target, _)), rate in zip(ways.items(), rates, strict=True):
        what = f"{name}, round trips/s / Node's direct"
        yield Row(what, rate / direct, at_least=target, detail=f"{rate:.0f}/s, {direct:.0f}/s")
