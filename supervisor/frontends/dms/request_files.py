"""A compilation's own directory: the files that arrive, and those that the compiler makes."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import trio

from ...base.scratch import make_scratch, remove_scratch
from ...runtime.threads import in_thread
from .compile_line import CompileLine, check_line, local_name
from .wire import MAX_CONTENT, Refusal, shown

assert sys.platform != "win32"

_LINE_MARKER = re.compile(rb'# [01] "')


@contextmanager
def _refusing(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Refusal(f"cannot {action}: {error.strerror}") from None


class RequestFiles:
    """The sink of a request. The directory is made only once the line has been accepted."""

    line: CompileLine

    def __init__(self, prefix: str, added_flags: tuple[str, ...]) -> None:
        self._added_flags = added_flags
        self.path = ""
        self._prefix = prefix
        self._received: set[str] = set()
        self._arriving = ""

    def command(self, words: list[str]) -> None:
        self.line = check_line(words, self._added_flags)
        with _refusing("make a scratch directory"):
            self.path = str(make_scratch(self._prefix))

    def file(self, name: str) -> None:
        self._arriving = local_name(name)
        with _refusing(f"store {shown(name)}"):
            open(self._with_parents(self._arriving), "xb").close()
        self._received.add(self._arriving)

    def content(self, piece: bytes) -> None:
        path = os.path.join(self.path, self._arriving)
        with _refusing(f"store {shown(self._arriving)}"), open(path, "ab") as file:
            file.write(piece)

    def prepare(self) -> list[str]:
        """The compiler's arguments, once every file has arrived."""
        for source in self.line.sources:
            if source not in self._received:
                raise Refusal(f"the line names {shown(source)}, which was not sent")
        with _refusing("prepare the scratch directory"):
            for output in self.line.outputs.values():
                self._with_parents(output)
            return self.line.arguments(self._is_preprocessed)

    def output_sizes(self) -> dict[str, int]:
        """By the client's names."""
        with _refusing("find the compiler's output"):
            sizes = {
                name: os.lstat(os.path.join(self.path, path)).st_size
                for name, path in self.line.outputs.items()
            }
        if sum(sizes.values()) > MAX_CONTENT:
            raise Refusal(f"the compiler's output is over {MAX_CONTENT} bytes")
        return sizes

    def open_output(self, name: str) -> BinaryIO:
        path = os.path.join(self.path, self.line.outputs[name])
        return open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb")

    async def aclose(self) -> None:
        if self.path:
            with trio.CancelScope(shield=True):
                await in_thread(remove_scratch, Path(self.path))

    def _with_parents(self, relative: str) -> str:
        path = os.path.join(self.path, relative)
        os.makedirs(os.path.dirname(path), exist_ok=True)
        return path

    def _is_preprocessed(self, relative: str) -> bool:
        with open(os.path.join(self.path, relative), "rb") as file:
            return bool(_LINE_MARKER.match(file.read(8)))
