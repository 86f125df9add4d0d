"""The bytes of one cached answer. No I/O.

An entry is a SHA-256 of the key and the rest, and then in zlib's format the time, as a big-endian
double, and the output. So one that is cut, altered, or filed under another key is not read.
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


class Answer(NamedTuple):
    """Of a prover that exited with 0."""

    seconds: float
    output: bytes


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
