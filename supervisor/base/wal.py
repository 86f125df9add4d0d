"""Reading an SQLite file together with its write-ahead log, as plain files.

The format is that of https://www.sqlite.org/fileformat2.html#walformat.
"""

import errno
import struct
from pathlib import Path

_HEADER = struct.Struct(">IIII8sII")  # magic, version, page size, checkpoints, salt, checksum
_FRAME = struct.Struct(">II8sII")  # page number, the file's pages if it commits, salt, checksum
_MAGIC = 0x377F0682
_TRIES = 50


def _read(path: str, size: int = -1) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(size)
    except FileNotFoundError:
        return b""


def _checksum(data: bytes, order: str, first: int, second: int) -> tuple[int, int]:
    for one, other in struct.iter_unpack(f"{order}II", data):
        first = (first + one + second) & 0xFFFFFFFF
        second = (second + other + first) & 0xFFFFFFFF
    return first, second


def _replay(log: bytes, image: bytearray) -> None:
    if len(log) < _HEADER.size:
        return
    magic, _, size, _, salt, *stated = _HEADER.unpack_from(log)
    order = ">" if magic & 1 else "<"
    sums = _checksum(log[: _HEADER.size - 8], order, 0, 0)
    if magic & ~1 != _MAGIC or [*sums] != stated:
        return
    pages: dict[int, bytes] = {}
    step = _FRAME.size + size
    for start in range(_HEADER.size, len(log) - step + 1, step):
        number, total, its_salt, *stated = _FRAME.unpack_from(log, start)
        page = pages[number] = log[start + _FRAME.size : start + step]
        sums = _checksum(log[start : start + 8] + page, order, *sums)
        if its_salt != salt or [*sums] != stated:
            return  # It is half written, or from before the log last started again.
        if total:
            image += bytes(max(total * size - len(image), 0))
            for number, page in pages.items():
                image[(number - 1) * size : number * size] = page
            del image[total * size :]
            pages.clear()


def committed_image(path: Path) -> bytearray:
    """The database as of its last commit, even while another process writes it."""
    for _ in range(_TRIES):
        # A page that changes in the file as we read is in the log, until the log starts again.
        header = _read(f"{path}-wal", _HEADER.size)
        changed, image = path.stat().st_mtime_ns, bytearray(path.read_bytes())
        if not header and path.stat().st_mtime_ns != changed:
            continue  # A writer has come since we looked for its log.
        log = _read(f"{path}-wal")
        if header == log[: _HEADER.size] == _read(f"{path}-wal", _HEADER.size):
            _replay(log, image)
            if len(image) >= 20:
                image[18:20] = b"\1\1"  # It no longer has a log.
            return image
    raise OSError(errno.EBUSY, "it changes too fast to be read")
