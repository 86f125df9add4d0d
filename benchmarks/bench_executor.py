"""`jobsup.Executor` beside pynisher, and the memory that a large value takes in the caller."""

import importlib.util
import subprocess
import sys

from .measure import Row, Unavailable, side_by_side

CALLS, VALUE_BYTES = 300, 100_000_000
# Both sides have numpy loaded, and put the same limits on each call.
_TIMED = f"""
call()
began = time.perf_counter()
for _ in range({CALLS}):
    assert call() == 1
print({CALLS} / (time.perf_counter() - began))
"""
_OURS = """
import time, numpy, jobsup
limits = jobsup.Limits(cpu=10, wall=10, memory=4 << 30)
executor = jobsup.Executor(1, limits=limits, preload=["numpy"])
call = lambda: executor.submit(lambda: 1).result()
"""
_PYNISHER = """
import time, numpy, pynisher
call = pynisher.limit(lambda: 1, cpu_time=10, wall_time=10, memory=(4, "GB"))
"""
_LARGE = """
import resource, jobsup
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
with jobsup.Executor(1, sandbox={sandbox}) as executor:
    executor.submit(int).result()
    before = peak()
    assert len(executor.submit(lambda: {unit} * {size}).result()) == {size}
print(peak() - before)
"""


def _figure(program):
    return float(subprocess.check_output([sys.executable, "-c", program]))


def run():
    for unit, sandbox in (("b'x'", None), ("'x'", None), ("'x'", "jobsup.Sandbox()")):
        added = _figure(_LARGE.format(unit=unit, size=VALUE_BYTES, sandbox=sandbox))
        kind = ("bytes" if unit[0] == "b" else "str") + ", confined" * bool(sandbox)
        yield Row(f"a value of 100 MB ({kind}): the caller's memory / it", added / 1e8, at_most=3)
    if not importlib.util.find_spec("pynisher"):
        raise Unavailable("pynisher is not installed")
    ours, theirs = side_by_side(
        lambda: _figure(_OURS + _TIMED), lambda: _figure(_PYNISHER + _TIMED)
    )
    what = "empty calls, one worker, numpy preloaded: speed / pynisher"
    yield Row(what, ours / theirs, at_least=1, detail=f"{ours:.0f} against {theirs:.0f} calls/s")
