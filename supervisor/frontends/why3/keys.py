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
- Why3's comments on where in the source each formula stands (`without_locations`).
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

_VERSION = 1

# A string and a quoted symbol may span lines, and hold what looks like a comment.
_TOKEN = re.compile(rb'"[^"]*"?|\|[^|]*\|?|;[^\n]*')
_LOCATION = re.compile(rb';; (?:File )?"[ !#-~\x80-\xf4]*", line \d+[a-z0-9, -]*')
# Provers disagree on where these leave a comment, a string or a symbol. A CR ends a comment for
# cvc5 and not for Z3, and only Z3 has #| block comments |#.
_DISPUTED = re.compile(rb"[\0-\x08\x0b-\x1f\xff]|#\|")
_INCLUDE = re.compile(rb"include(?<!\winclude)\b")
# Options are keywords, which start with a colon. A variable may have any name.
_FILE_OPTION = re.compile(rb"(?i):(?:[^\s():]*[._|-])?(?:channel|file(?:\b|_name))")


def without_locations(task: bytes) -> bytes | None:
    """The part of an SMT-LIB task that decides its answer.

    That is the task with Why3's location comments emptied, so that its lines keep their numbers.
    None if it may use another file, or if provers could differ on what its comments are.
    """
    if _DISPUTED.search(task):
        return None
    kept: list[bytes] = []
    code: list[bytes] = []
    position = 0
    for match in _TOKEN.finditer(task):
        token, between = match[0], task[position : match.start()]
        position = match.end()
        if token.startswith(b";"):
            code += between, b" "
            kept += between, b";;" if _LOCATION.fullmatch(token) else token
        elif b"\\" in token if token.startswith(b"|") else token.endswith(b'\\"'):
            return None  # An escape to some, and the token's end to others.
        else:
            code += between, token
            kept += between, token
    rest = task[position:]
    commands = b"".join([*code, rest])
    uses_files = _INCLUDE.search(commands) or _FILE_OPTION.search(commands)
    return None if uses_files else b"".join([*kept, rest])


def deciding_text(task: bytes, suffix: bytes) -> bytes | None:
    """What of a task goes into its key. None if the prover may read more than the task."""
    if suffix == b".smt2":
        return without_locations(task)
    return None if suffix == b".p" and re.search(rb"\binclude\b", task) else task


def key_of(facts: tuple[object, ...], text: bytes) -> str:
    # Python's own notation for a tuple has no newline, and shows where each part ends.
    return hashlib.sha256(f"{(_VERSION, *facts)!a}\n".encode() + text).hexdigest()


def failure_key(key: str) -> str:
    return hashlib.sha256(f"failure of {key}".encode()).hexdigest()


def overtime_key(key: str, limits: Sequence[float]) -> str:
    """For an answer that took longer than its limit, which provers keep only roughly."""
    return hashlib.sha256(f"{key} within {[float(each) for each in limits]}".encode()).hexdigest()
