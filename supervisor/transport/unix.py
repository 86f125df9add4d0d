"""Binding and reaching Unix sockets. No Trio here, so a server can listen before it loads."""

import errno
import os
import socket
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import InputError

assert sys.platform != "win32"

# sun_path holds 108 bytes on Linux and 104 on macOS.
_LONGEST_ADDRESS = 100
_bound_early: "dict[str, BoundSocket]" = {}


@contextmanager
def address_of(path: str) -> Iterator[str]:
    """An address for `path` that fits in a socket address, valid within the block."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield path
        return
    folder, name = os.path.split(path)
    back = os.getcwd()
    os.chdir(folder or ".")
    try:
        yield name
    finally:
        os.chdir(back)


def is_served(path: str) -> bool:
    """Whether a live server holds the socket, found out without connecting to it.

    A connection would end a `--single-client` server. A datagram socket is turned away
    instead: as the wrong type if a server is there, as refused if none is.
    """
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
        try:
            with address_of(path) as address:
                probe.connect(address)
        except OSError as error:
            return error.errno not in (errno.ECONNREFUSED, errno.ENOENT, errno.ENOTSOCK)
    return True


def _make_way(path: str) -> None:
    try:
        found = os.lstat(path)
    except FileNotFoundError:
        return
    if stat.S_ISSOCK(found.st_mode):
        if is_served(path):
            raise InputError(
                f"a server is already listening on {path}; stop it, or use another path"
            )
    # Why3 reserves the name with an empty file.
    elif not stat.S_ISREG(found.st_mode) or found.st_size:
        raise InputError(f"{path} exists and is not a socket; it is untouched: use another path")
    os.unlink(path)


class BoundSocket:
    """A listening socket that only our user can reach."""

    def __init__(self, path: str) -> None:
        self._path = os.path.abspath(path)
        self.socket = socket.socket(socket.AF_UNIX)
        try:
            _make_way(path)
            with address_of(path) as address:
                self.socket.bind(address)
            # Nobody can connect before `listen`.
            os.chmod(path, 0o600)
            self._identity = os.lstat(path)
            self.socket.listen(socket.SOMAXCONN)
        except BaseException as error:
            self.socket.close()
            if isinstance(error, OSError):
                raise InputError(f"cannot listen on {path}: {error.strerror or error}") from None
            raise

    def close(self) -> None:
        """Remove the path too, unless it has come to name something else."""
        with suppress(OSError):
            if os.path.samestat(os.lstat(self._path), self._identity):
                os.unlink(self._path)
        self.socket.close()


@contextmanager
def bind_early(path: str) -> Iterator[None]:
    """Listen now, for a later `bind` to take over. That call reports any failure."""
    with suppress(InputError):
        _bound_early[path] = BoundSocket(path)
    try:
        yield
    finally:
        if unclaimed := _bound_early.pop(path, None):
            unclaimed.close()


def bind(path: str) -> BoundSocket:
    """Listen on `path`, replacing only a stale socket or an empty file."""
    return _bound_early.pop(path, None) or BoundSocket(path)
