"""A process that enters the sandbox, to find out whether that works on this host."""

import os
import sys
from collections.abc import Callable

assert sys.platform != "win32"

from .messages import SandboxRules
from .sandbox import JobSandbox, entry_failure


def _failure(ruleset: int, encoded: bytes) -> str:
    try:
        JobSandbox(ruleset, encoded).enter()
    except OSError as error:
        return entry_failure(error.errno)
    # No one answers the calls that the sandbox passes to a keeper, so none of those is tried.
    forbidden: dict[str, Callable[[], object]] = {
        "list /": lambda: os.close(os.open("/", os.O_RDONLY))
    }
    if SandboxRules.decode(encoded).scopes_signals:
        forbidden["signal its parent"] = lambda: os.kill(os.getppid(), 0)
    for what, attempt in forbidden.items():
        try:
            attempt()
        except OSError:
            continue
        return f"a confined process could still {what}"
    return ""


def main(ruleset: int) -> None:
    """The rules arrive on stdin, and what went wrong goes to stdout."""
    failure = _failure(ruleset, sys.stdin.buffer.read())
    os.write(1, failure.encode())
    os._exit(bool(failure))
