"""Control messages: one JSON object per line, a reply for each request. No I/O.

A request has a `command`. A refusal is a reply with an `error`. The format is private: programs
use the commands or `jobsup.queue`.
"""

import json
from typing import Any, TypeVar

from ..errors import InputError

MAX_LINE = 16 << 20

Message = dict[str, Any]
T = TypeVar("T")


def encode(message: Message) -> bytes:
    return json.dumps(message, separators=(",", ":")).encode() + b"\n"


def decode(line: bytes) -> Message:
    try:
        message = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError(f"a control message is not JSON: {error}") from None
    if not isinstance(message, dict):
        raise InputError("a control message is not a JSON object")
    return message


def field(message: Message, name: str, kind: type[T]) -> T:
    value = message.get(name)
    if type(value) is not kind:
        raise InputError(f'"{name}" is missing, or is not of type {kind.__name__}')
    return value
