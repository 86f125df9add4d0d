"""Text job files: a shell command on each line."""

import sys
from collections.abc import Iterator

from .document import Document
from .entry import Entry


def read_text(document: Document) -> Iterator[Entry]:
    for number, line in document.lines():
        command = line.strip()
        if command and not command.startswith("#"):
            backslashes = len(command) - len(command.rstrip("\\"))
            if backslashes % 2 and sys.platform != "win32":
                raise document.error(
                    number, "the line ends in a backslash; write each job on a single line"
                )
            yield Entry(number, command)
