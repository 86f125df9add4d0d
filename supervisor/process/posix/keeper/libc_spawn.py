"""Linux's posix_spawnp, called directly so that what jobs have in common is prepared once.

`os.posix_spawnp` converts the whole environment for each job, which is a tenth of a short one.
"""

import ctypes
import os
import sys

assert sys.platform != "win32"

_libc = ctypes.CDLL(None)
_SETPGROUP, _SETSIGDEF, _SETSIGMASK = 2, 4, 8
# Larger than posix_spawnattr_t and posix_spawn_file_actions_t in glibc and musl.
_Opaque = ctypes.c_uint64 * 64


def is_sound(library: str) -> bool:
    """Before 2.24, glibc hides why a spawn failed, and fails any that would reset SIGKILL."""
    name, _, version = library.partition(" ")
    return name != "glibc" or [int(part) for part in version.split(".")[:2]] >= [2, 24]


def _library() -> str:
    try:
        return os.confstr("CS_GNU_LIBC_VERSION") or ""
    except (OSError, ValueError):
        return ""


CAN_SPAWN = sys.platform == "linux" and is_sound(_library())


def _strings(words: list[bytes]) -> "ctypes.Array[ctypes.c_char_p]":
    if 0 in b"".join(words):
        raise ValueError("embedded null byte")
    return (ctypes.c_char_p * (len(words) + 1))(*words)


class Spawner:
    """Each process gets a group of its own, default signal actions and an empty signal mask."""

    def __init__(self) -> None:
        # Every bit: glibc spends a further system call on each signal that is left out, and makes
        # the job ignore the two that `sigfillset` leaves out.
        signals = _Opaque(*[-1] * len(_Opaque()))
        self._attributes = _Opaque()
        _libc.posix_spawnattr_init(self._attributes)
        _libc.posix_spawnattr_setsigdefault(self._attributes, signals)
        _libc.posix_spawnattr_setflags(self._attributes, _SETPGROUP | _SETSIGDEF | _SETSIGMASK)
        self._actions = _Opaque()
        _libc.posix_spawn_file_actions_init(self._actions)
        self._fds: dict[int, int] = {}
        self._env: dict[bytes, bytes] = {}
        self._environ = _strings([])
        self._pid = (ctypes.c_int * 1)()

    def spawn(self, argv: list[bytes], env: dict[bytes, bytes], fds: dict[int, int]) -> int:
        if env is not self._env:
            self._environ = _strings([b"=".join(variable) for variable in env.items()])
            self._env = env
        if fds != self._fds:
            self._redirect(fds)
        error = _libc.posix_spawnp(
            self._pid, argv[0], self._actions, self._attributes, _strings(argv), self._environ
        )
        if error:
            raise OSError(error, os.strerror(error))
        return int(self._pid[0])

    def _redirect(self, fds: dict[int, int]) -> None:
        self._fds = {}
        _libc.posix_spawn_file_actions_destroy(self._actions)
        _libc.posix_spawn_file_actions_init(self._actions)
        for theirs, ours in fds.items():
            if error := _libc.posix_spawn_file_actions_adddup2(self._actions, ours, theirs):
                raise OSError(error, os.strerror(error))
        self._fds = fds
