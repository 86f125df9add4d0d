"""The proof cache's key: the name under which an answer is filed, and found again. No I/O.

Why3 writes a goal into a file, the *task*, and asks us to run a prover on it. To serve the answer
of another task or another prover could pass a false goal as proved. So this always holds: **two
requests have the same key only if, given enough time, the prover would answer them alike.** A
request of which we cannot be sure of that gets no key, and is run (`tasks.py` decides).

The key is a SHA-256 of:

- which known prover it is, or else the name of the program that the user vouches for;
- a digest of the program's file and of the libraries that it would load (`programs.py`), since
  two builds of one version may differ;
- the arguments, in their order (`provers.py`);
- the task's suffix, from which provers tell its language, and its text;
- the memory limit, which some provers read and adapt to.

Left out is what changes from one replay to the next and cannot change an answer:

- Where the program and the task are. Why3 gives each task a random name, so a stored output has
  a placeholder for it. A relative name does count, being too short to find safely in an output.
- Why3's comments on where in the source each formula stands (`smtlib.py`).
- The numbers in time limits, which Why3 derives from the last run's time. A limit decides whether
  an answer comes, and not which. `reuse.py` compares it with the stored time instead.

A key describes files as they were when the request came, and they may change before the prover
reads them. So an answer is kept only if they were the same at its run's start and at its end.

What does depend on the time limit is filed under a key derived from the task's. It therefore never
takes the place of an answer, and a release that does not know of it never finds it.

Users' caches are filed by these bytes. To change them for a request is to lose its answers.
"""

import hashlib
import re
from collections.abc import Sequence

from . import smtlib

_VERSION = 1


def deciding_text(task: bytes, suffix: bytes) -> bytes | None:
    """What of a task goes into its key. None if the prover may read more than the task."""
    if suffix == b".smt2":
        return smtlib.without_locations(task)
    return None if suffix == b".p" and re.search(rb"\binclude\b", task) else task


def key_of(facts: tuple[object, ...], text: bytes) -> str:
    # Python's own notation for a tuple has no newline, and shows where each part ends.
    return hashlib.sha256(f"{(_VERSION, *facts)!a}\n".encode() + text).hexdigest()


def failure_key(key: str) -> str:
    return hashlib.sha256(f"failure of {key}".encode()).hexdigest()


def overtime_key(key: str, limits: Sequence[float]) -> str:
    """For an answer that took longer than its limit, which provers keep only roughly."""
    return hashlib.sha256(f"{key} within {[float(each) for each in limits]}".encode()).hexdigest()
