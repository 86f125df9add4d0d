"""Control messages: one JSON object per line, a reply for each request. No I/O.

A request has a `command`. A refusal is a reply with an `error`. A long answer sends any number of
replies with a `part` before its last. The format is private: programs use the commands or
`jobsup.queue`.
"""

import json
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from ..errors import InputError, JobsupError

MAX_LINE = 16 << 20

Message = dict[str, Any]
SendPart = Callable[[Message], Awaitable[None]]
T = TypeVar("T")


class Gone(JobsupError):
    def __init__(self, path: str) -> None:
        super().__init__(f"the supervisor at {path} stopped before it answered")


class Outdated(JobsupError):
    def __init__(self, control: object) -> None:
        super().__init__(
            f"the queue's server is from an earlier jobsup; run `jobsup stop --drain --control "
            f"{control}`, which lets its running jobs end, and start it again"
        )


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


def request(command: str, arguments: Message) -> bytes:
    line = encode({"command": command, **arguments})
    if len(line) > MAX_LINE:
        raise InputError(f"the request is over {MAX_LINE} bytes")
    return line


def reply(line: bytes) -> Message:
    """Raises the error, if it is a refusal."""
    message = decode(line)
    if "error" in message:
        refused = message.get("status") == InputError.exit_status
        raise (InputError if refused else JobsupError)(message["error"])
    return message


def field(message: Message, name: str, kind: type[T]) -> T:
    value = message.get(name)
    if type(value) is not kind:
        raise InputError(f'"{name}" is missing, or is not of type {kind.__name__}')
    return value
