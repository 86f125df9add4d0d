"""The bytes of one cached answer. No I/O.

An entry is a SHA-256 of the key and the rest, and then in zlib's format the time, as a big-endian
double, and the output. So one that is cut, altered, or filed under another key is not read.

A failure is such an entry under a key of its own. Its output is preceded by `_ENDING` and by its
time limits, as doubles.
"""

import hashlib
import math
import struct
import zlib
from typing import NamedTuple

MAX_OUTPUT_BYTES = 4 << 20
MAX_ENTRY_BYTES = 2 * MAX_OUTPUT_BYTES
_TIME = struct.Struct(">d")
_SEAL_BYTES = 32
# The exit code or signal, whether it is a signal, and the number of time limits.
_ENDING = struct.Struct(">q?I")


class Answer(NamedTuple):
    """Of a prover that exited with 0."""

    seconds: float
    output: bytes


class Failure(NamedTuple):
    """A run in which the prover gave up, or used up its time."""

    seconds: float
    output: bytes
    code: int
    killed: bool
    limits: tuple[float, ...]

    def as_answer(self) -> Answer:
        ending = _ENDING.pack(self.code, self.killed, len(self.limits))
        limits = struct.pack(f">{len(self.limits)}d", *self.limits)
        return Answer(self.seconds, ending + limits + self.output)


def read_failure(answer: Answer) -> Failure | None:
    try:
        code, killed, count = _ENDING.unpack_from(answer.output)
        limits = struct.unpack_from(f">{count}d", answer.output, _ENDING.size)
    except struct.error:
        return None
    return Failure(answer.seconds, answer.output[_ENDING.size + 8 * count :], code, killed, limits)


def _seal(key: str, body: bytes) -> bytes:
    return hashlib.sha256(key.encode() + body).digest()


def encode(key: str, answer: Answer) -> bytes:
    body = zlib.compress(_TIME.pack(answer.seconds) + answer.output, 1)
    return _seal(key, body) + body


def decode(key: str, entry: bytes) -> Answer | None:
    seal, body = entry[:_SEAL_BYTES], entry[_SEAL_BYTES:]
    if seal != _seal(key, body):
        return None
    inflater = zlib.decompressobj()
    try:
        plain = inflater.decompress(body, _TIME.size + MAX_OUTPUT_BYTES + 1)
        [seconds] = _TIME.unpack_from(plain)
    except (zlib.error, struct.error):
        return None
    whole = inflater.eof and 0 <= seconds < math.inf
    return Answer(seconds, plain[_TIME.size :]) if whole else None
