"""Log lines on stderr, as text or JSON. Pass `extra={"job": id}` to name a job."""

import json
import logging
import sys
from datetime import datetime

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
        parts = _parts(record)
        job = f" [{parts['job']}]" if "job" in parts else ""
        line = f"{parts['time']} {parts['level']} {parts['source']}{job}: {parts['message']}"
        # A client's bytes must not forge a line or drive the terminal.
        line = printable(line)
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        parts = _parts(record)
        if record.exc_info:
            parts["traceback"] = self.formatException(record.exc_info)
        return json.dumps(parts)


def log_to_stderr(level: str, *, as_json: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter() if as_json else TextFormatter())
    handler.setLevel(level.upper())
    logger = logging.getLogger("jobsup")
    logger.handlers = [handler]
    logger.setLevel(level.upper())
    logger.propagate = False
