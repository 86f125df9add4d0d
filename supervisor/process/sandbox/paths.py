"""The Landlock ruleset: which files a confined job may reach, and that it signals only itself."""

import functools
import glob
import os
import stat
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager

assert sys.platform == "linux"

from ...base.descriptors import SHORTAGES
from ...job import Sandbox
from ..interface import StartError
from ..posix.keeper.sandbox import syscall
from .versions import MOVES, SIGNALS, TRUNCATION

# Not all of /usr: containers keep their application, and so a problem's answers, in /usr/src.
_TOOLCHAIN = [
    f"{prefix}/{folder}"
    for prefix in ("", "/usr", "/usr/local")
    for folder in ("bin", "sbin", "lib*", "include", "share", "*-linux-*")
] + [
    "/etc/ld.so.*",
    "/etc/localtime",
    "/etc/locale.alias",
    "/etc/java*",
    "/etc/python3*",
    "/etc/ssl/openssl.cnf",
    "/proc/cpuinfo",
    "/proc/meminfo",
    "/sys/devices/system/cpu",
    "/dev/random",
    "/dev/urandom",
]
_SINKS = ["/dev/null", "/dev/zero", "/dev/full"]

_CREATE_RULESET, _ADD_RULE = 444, 445  # on every machine
_ASK_VERSION = _PATH_BENEATH = 1
_EXECUTE, _WRITE_FILE, _READ_FILE, _READ_DIR = 1, 2, 4, 8
_MAKE_CHAR, _MAKE_BLOCK = 1 << 6, 1 << 11
_REFER, _TRUNCATE, _IOCTL_DEV = 1 << 13, 1 << 14, 1 << 15
# Rights over files, by the version that brought them.
_RIGHTS = {1: _REFER - 1, MOVES: _REFER, TRUNCATION: _TRUNCATE, 5: _IOCTL_DEV}
_TCP, _TCP_SINCE = 3, 4
_SIGNALS_AND_ABSTRACT_SOCKETS = 3

_READ = _EXECUTE | _READ_FILE | _READ_DIR
_NEVER = _MAKE_CHAR | _MAKE_BLOCK | _IOCTL_DEV
_OF_FILES = _EXECUTE | _READ_FILE | _WRITE_FILE | _TRUNCATE


def kernel_version() -> int:
    """The version of Landlock that the kernel claims. Raises OSError if it has none."""
    return syscall(_CREATE_RULESET, 0, 0, _ASK_VERSION)


@functools.cache
def _toolchain() -> set[str]:
    found = (os.path.realpath(path) for pattern in _TOOLCHAIN for path in glob.glob(pattern))
    return set(filter(os.path.exists, found))


def _allow(ruleset: int, path: str | os.PathLike[str], access: int) -> None:
    try:
        fd = os.open(path, os.O_PATH)
    except OSError as error:
        if error.errno in SHORTAGES:
            raise
        raise StartError(f"cannot let the sandbox reach {path}: {error.strerror}") from None
    try:
        if not stat.S_ISDIR(os.fstat(fd).st_mode):
            access &= _OF_FILES
        syscall(_ADD_RULE, ruleset, _PATH_BENEATH, struct.pack("=Qi", access, fd), 0)
    finally:
        os.close(fd)


@contextmanager
def open_ruleset(sandbox: Sandbox, version: int) -> Iterator[int]:
    """Raises StartError for a path that cannot be granted, and OSError if Landlock fails."""
    files = sum(rights for since, rights in _RIGHTS.items() if version >= since)
    scopes = _SIGNALS_AND_ABSTRACT_SOCKETS * (version >= SIGNALS)
    # An older kernel takes the fields that it does not know, as long as they are zero.
    handled = struct.pack("=QQQ", files, _TCP * (version >= _TCP_SINCE), scopes)
    ruleset = syscall(_CREATE_RULESET, handled, len(handled), 0)
    try:
        for path in (*filter(os.path.exists, _toolchain()), *sandbox.read):
            _allow(ruleset, path, _READ)
        for path in (*filter(os.path.exists, _SINKS), *sandbox.write):
            _allow(ruleset, path, files & ~_NEVER)
        yield ruleset
    finally:
        os.close(ruleset)
