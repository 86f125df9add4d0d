"""Reading a submission and its interface. All of it blocks, and belongs in a thread."""

import codecs
import functools
import os
import stat
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ...base.text import marked_encoding
from .faults import Cause, Fault
from .interface import syntax
from .interface.parser import parse_interface
from .interface.program import Interface
from .languages import JAVA, Language, find_language, render_skeleton

assert sys.platform != "win32"

MAX_SOURCE_BYTES = 16 << 20


@dataclass(frozen=True)
class Sources:
    language: Language
    interface: Interface
    files: Mapping[str, bytes]
    """The submission and its skeleton, under the names that the compiler expects."""


def _read(path: Path, most: int, cause: Cause) -> bytes:
    try:
        # Without O_NONBLOCK, a FIFO would never open.
        with open(path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)) as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                raise Fault(cause, f"{path} is not a regular file")
            return file.read(most + 1)
    except (OSError, ValueError) as error:
        raise Fault(cause, f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


_parse = functools.lru_cache(maxsize=16)(parse_interface)


def load_sources(language_name: str, source_path: Path, interface_path: Path) -> Sources:
    try:
        interface = _parse(_read(interface_path, syntax.MAX_BYTES, Cause.INTERFACE))
    except syntax.InterfaceError as error:
        raise Fault(Cause.INTERFACE, f"{interface_path}:{error}") from None
    source = _read(source_path, MAX_SOURCE_BYTES, Cause.SOURCE)
    if len(source) > MAX_SOURCE_BYTES:
        raise Fault(Cause.COMPILE, f"{source_path} is larger than {MAX_SOURCE_BYTES >> 20}M")
    language = find_language(language_name, source_path)
    # Windows editors add a byte-order mark, which javac refuses, or save as UTF-16, which all do.
    if (encoding := marked_encoding(source)) and encoding != "utf-8":
        source = source.decode(encoding, errors="replace").encode()
    source = source.removeprefix(codecs.BOM_UTF8)
    # javac is told to read UTF-8. Old sources are in other code pages; Latin-1 accepts any byte.
    if language is JAVA and source.decode(errors="ignore").encode() != source:
        source = source.decode("latin-1").encode()
    files = {language.source_name: source, **render_skeleton(language, interface)}
    return Sources(language, interface, files)
