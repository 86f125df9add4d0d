"""Log lines on stderr, as text or JSON. Pass `extra={"job": id}` to name a job."""

import json
import logging
import os
import sys
from collections.abc import Callable
from datetime import datetime
from typing import ClassVar

from .text import printable


def _parts(record: logging.LogRecord) -> dict[str, str]:
    parts = {
        "time": datetime.fromtimestamp(record.created).astimezone().isoformat(timespec="seconds"),
        "level": record.levelname.lower(),
        "source": record.name.removeprefix("jobsup."),
        "message": record.getMessage(),
    }
    if (job := getattr(record, "job", None)) is not None:
        parts["job"] = str(job)
    return parts


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # A client's bytes must not forge a line or drive the terminal.
        line = printable(self._line(_parts(record)))
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line

    def _line(self, parts: dict[str, str]) -> str:
        job = f" [{parts['job']}]" if "job" in parts else ""
        return f"{parts['time']} {parts['level']} {parts['source']}{job}: {parts['message']}"


class NoticeFormatter(TextFormatter):
    """For a command that a person waits for, whose other messages look like this."""

    def _line(self, parts: dict[str, str]) -> str:
        level = "" if parts["level"] == "info" else f"{parts['level']}: "
        job = f"job {parts['job']}: " if "job" in parts else ""
        return f"jobsup: {level}{job}{parts['message']}"


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        parts = _parts(record)
        if record.exc_info:
            parts["traceback"] = self.formatException(record.exc_info)
        return json.dumps(parts)


class _Handler(logging.Handler):
    diversion: ClassVar[list[Callable[[str], None]]] = []

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self.format(record)
            if self.diversion:
                self.diversion[0](line)
            elif sys.stderr is not None:
                # Unbuffered: what a closed terminal refused would fail again at the exit.
                os.write(2, f"{line}\n".encode(sys.stderr.encoding, "backslashreplace"))
        except OSError:
            pass


def divert_lines(write: Callable[[str], None] | None) -> None:
    """Have another write the lines that go to stderr, or with None no longer."""
    _Handler.diversion[:] = [write] if write else []


def log_to_stderr(level: str, *, as_json: bool, with_times: bool = True) -> None:
    handler = _Handler()
    text = TextFormatter() if with_times else NoticeFormatter()
    handler.setFormatter(JsonFormatter() if as_json else text)
    handler.setLevel(level.upper())
    logger = logging.getLogger("jobsup")
    logger.handlers = [handler]
    logger.setLevel(level.upper())
    logger.propagate = False
