"""Snapshot files: the engine's own bytes, then a checksum that the engine ignores. All blocks."""

import hashlib
import os
import shutil
import stat
import struct
from pathlib import Path
from typing import BinaryIO

from ...base.files import atomic_write
from .exits import SnapshotError

# The engine's part starts with a length and a mark, and so does each section within it.
_HEADER = struct.Struct(">I4s")
_ENGINE_MARK = b"XS_M"
_CHECKSUM_MARK = b"\njobsup-sha256:"
_TRAILER_SIZE = len(_CHECKSUM_MARK) + hashlib.sha256().digest_size
_CHUNK = 1 << 20


def _trailer(file: BinaryIO, size: int) -> bytes:
    """The trailer that belongs after the file's first `size` bytes."""
    digest = hashlib.sha256()
    file.seek(0)
    while chunk := file.read(min(size, _CHUNK)):
        digest.update(chunk)
        size -= len(chunk)
    return _CHECKSUM_MARK + digest.digest()


def seal(path: str, reported_size: bytes) -> None:
    """Add the checksum to what a worker has just written."""
    with open(path, "r+b") as file:
        size = file.seek(0, os.SEEK_END)
        # The worker does not notice when its last write fails.
        if reported_size != b"%d" % size:
            raise OSError(None, f"only {size} bytes reached the disk; is it full?")
        trailer = _trailer(file, size)
        file.seek(size)
        file.write(trailer)


def copy(source: str | Path, target: str | Path, *, durable: bool = False) -> None:
    with open(source, "rb") as original, atomic_write(target, durable=durable) as file:
        shutil.copyfileobj(original, file)


def _fault(file: BinaryIO, size: int) -> str | None:
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size or not header.endswith(_ENGINE_MARK):
        return "it does not start as an XS snapshot does"
    # The length at the start is a few bytes short, so the sections' own lengths are added up.
    declared, expected = _HEADER.unpack(header)[0], _HEADER.size
    while expected < declared:
        file.seek(expected)
        header = file.read(_HEADER.size)
        if len(header) < _HEADER.size or (length := _HEADER.unpack(header)[0]) < _HEADER.size:
            return f"it has no section at byte {expected} of about {declared}"
        expected += length
    if size == expected:
        return None  # The engine wrote it for another client, and its length is all there is.
    if size != expected + _TRAILER_SIZE:
        return f"it has {size} bytes, and should have {expected}, or {_TRAILER_SIZE} more"
    return None if _trailer(file, expected) == file.read() else "its checksum does not match"


def verify(path: str) -> None:
    """Raise SnapshotError unless the file is a whole snapshot."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise SnapshotError(f"cannot read the snapshot {path}: it is not a file")
        with open(path, "rb") as file:
            fault = _fault(file, os.fstat(file.fileno()).st_size)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise SnapshotError(f"cannot read the snapshot {path}: {reason}") from None
    if fault:
        raise SnapshotError(f"the snapshot {path} is damaged: {fault}; use an earlier one")
