"""Plain data as bytes, for what a confined call returns.

To read a pickle can run any code, and pickle and marshal can both be made to crash their reader.
So this is a small format of its own: a letter for the type, a length, and then the bytes or the
items. Reading it builds only the types below, to a bounded depth, and no more than there are bytes.
"""

import struct
from collections.abc import Callable
from io import BufferedIOBase

_HEAD = struct.Struct("<cQ")
_DEEPEST = 100
_CONSTANTS = {b"N": None, b"T": True, b"F": False}
_CONTAINERS = {b"l": list, b"t": tuple, b"e": set, b"z": frozenset}
_SCALARS: dict[bytes, Callable[[bytes], object]] = {
    b"b": bytes,
    b"a": bytearray,
    b"s": lambda data: data.decode(errors="surrogatepass"),
    b"i": lambda data: int(data, 16),
    b"f": float,
    b"c": lambda data: complex(data.decode()),
}
_LETTERS: dict[type, bytes] = {kind: letter for letter, kind in _CONTAINERS.items()}
_LETTERS |= {dict: b"d"}
_LETTERS |= {bytes: b"b", bytearray: b"a", str: b"s", int: b"i", float: b"f", complex: b"c"}


def write_plain(value: object, file: BufferedIOBase, depth: int = 0) -> None:
    """Raises TypeError for what is not plain. A subclass is not: it would come back changed."""
    if value is None or isinstance(value, bool):
        file.write(_HEAD.pack(repr(value)[:1].encode(), 0))
    elif type(value) not in _LETTERS or depth > _DEEPEST:
        raise TypeError(
            f"a confined call can return only plain data, and not this {type(value).__name__}; use "
            "None, bool, numbers, str and bytes, in lists, tuples, sets and dicts up to 100 deep"
        )
    elif isinstance(value, dict | list | tuple | set | frozenset):
        file.write(_HEAD.pack(_LETTERS[type(value)], len(value)))
        for item in value.items() if isinstance(value, dict) else value:
            write_plain(item, file, depth + 1)
    else:
        text = hex(value) if isinstance(value, int) else value
        data = (
            text
            if isinstance(text, bytes | bytearray)
            else str(text).encode(errors="surrogatepass")
        )
        file.writelines((_HEAD.pack(_LETTERS[type(value)], len(data)), data))


def read_plain(file: BufferedIOBase, end: int, depth: int = 0) -> object:
    """`end` is the file's size. Raises ValueError or TypeError for bytes of another format."""
    head = file.read(_HEAD.size)
    if len(head) < _HEAD.size or depth > _DEEPEST:
        raise ValueError("it is cut short, or nested too deeply")
    letter, length = _HEAD.unpack(head)
    if letter in _CONSTANTS:
        return _CONSTANTS[letter]
    if letter in _SCALARS and length <= end - file.tell():
        return _SCALARS[letter](file.read(length))
    items = (read_plain(file, end, depth + 1) for _ in range(length))
    if letter == b"d":
        return dict(items)  # type: ignore[arg-type]
    if letter in _CONTAINERS:
        return _CONTAINERS[letter](items)
    raise ValueError("it is not plain data")
