"""The Landlock ruleset: which files a confined job may reach, and that it signals only itself."""

import functools
import glob
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import py_landlock as landlock
from py_landlock import AccessFs, AccessNet, Scope

from ...base.descriptors import SHORTAGES
from ..interface import Sandbox, StartError

assert sys.platform == "linux"

# The first version that can keep signals inside the sandbox.
_ABI, _KERNEL = 6, "6.12"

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

_ALL = functools.reduce(AccessFs.__or__, AccessFs)
_READ = AccessFs.EXECUTE | AccessFs.READ_FILE | AccessFs.READ_DIR
_WRITE = _ALL & ~(AccessFs.MAKE_CHAR | AccessFs.MAKE_BLOCK | AccessFs.IOCTL_DEV)
_OF_FILES = AccessFs.EXECUTE | AccessFs.READ_FILE | AccessFs.WRITE_FILE | AccessFs.TRUNCATE


def landlock_obstacle() -> str | None:
    try:
        version = landlock.get_abi_version()
    except landlock.LandlockError as error:
        return f"the kernel has no Landlock ({error})"
    if version < _ABI:
        return f"the kernel has Landlock {version}, and {_ABI} (Linux {_KERNEL}) is needed"
    return None


@functools.cache
def _toolchain() -> set[str]:
    found = (os.path.realpath(path) for pattern in _TOOLCHAIN for path in glob.glob(pattern))
    return set(filter(os.path.exists, found))


def _allow(ruleset: landlock.RulesetFd, path: str, access: AccessFs) -> None:
    fd = os.open(path, os.O_PATH)
    try:
        if not stat.S_ISDIR(os.fstat(fd).st_mode):
            access &= _OF_FILES
        landlock.add_rule(ruleset, landlock.PathBeneathAttr(access, fd))
    finally:
        os.close(fd)


@contextmanager
def open_ruleset(sandbox: Sandbox) -> Iterator[int]:
    ruleset = None
    try:
        try:
            ruleset = landlock.create_ruleset(
                landlock.RulesetAttr(
                    _ALL,
                    AccessNet.BIND_TCP | AccessNet.CONNECT_TCP,
                    Scope.SIGNAL | Scope.ABSTRACT_UNIX_SOCKET,
                )
            )
            for path in (*filter(os.path.exists, _toolchain()), *sandbox.read):
                _allow(ruleset, path, _READ)
            for path in (*filter(os.path.exists, _SINKS), *sandbox.write):
                _allow(ruleset, path, _WRITE)
        except (OSError, landlock.LandlockError) as error:
            if isinstance(error, OSError) and error.errno in SHORTAGES:
                raise
            raise StartError(f"cannot set up the sandbox: {error}") from None
        yield ruleset
    finally:
        if ruleset is not None:
            os.close(ruleset)
