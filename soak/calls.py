"""An Executor whose every call has a known ending, with some cancelled as they run."""

import os
import subprocess
import time

from jobsup import Executor, JobError, Limits, Sandbox


def _kinds(marker):
    """Each function, and its value, its exception's class or its verdict."""

    def spin():
        while True:
            pass

    return [
        (lambda: [1, "a"], [1, "a"]),
        (lambda: subprocess.Popen(["sleep", marker]) and "left", "left"),
        (lambda: 1 / 0, ZeroDivisionError),
        (lambda: os._exit(0), "failed"),
        (lambda: (b"x" * (300 << 20), time.sleep(20)), "memory-limit"),
        (spin, "cpu-limit"),
    ]


def calls(soak, random):
    limits = Limits(cpu=1, memory=100 << 20, linger=0)
    marker, chosen = str(soak.marker), random.choices(_kinds(str(soak.marker)), k=6)
    with Executor(2, limits=limits, sandbox=random.choice([None, Sandbox()])) as executor:
        endless = executor.submit(lambda: subprocess.call(["sleep", marker]))
        futures = [executor.submit(function) for function, _ in chosen]
        time.sleep(random.random())
        assert endless.cancel()
        for future, (_, expected) in zip(futures, chosen, strict=True):
            match future.exception():
                case None:
                    got = future.result()
                case JobError(result=result):
                    got = result.verdict
                case error:
                    got = type(error)
            assert got == expected, f"a call gave {got!r} for {expected!r}"
            soak.count("calls with the ending that they were built for")
