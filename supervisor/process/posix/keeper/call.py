"""The process of one call of an Executor: it reads the call on stdin, and writes a reply.

On Linux the warden loads this, with the modules to preload, and a keeper's fork runs `main` without
an exec. Elsewhere it is a program. Either way its first argument names the file for the reply,
which the function's own output cannot reach.

A reply starts as plain data: None for a value, or else a description of the exception. The value or
the exception follows as a pickle. From a confined call, the value or the exception's arguments
follow as plain data.
"""

import os
import sys
from importlib import import_module
from io import BufferedIOBase

from .plain import write_plain

RAISED, _CANNOT_REPLY = 1, 74
"""Exit codes, beside 0 for a value."""
REPLY_FD = 3
# Noted once, since a fork has to copy each page that it so much as looks at.
_our_modules: list[str] = []
_wardens_env: dict[bytes, bytes] = {}


def preload(path: list[str], modules: list[str]) -> None:
    """A module that fails is tried again in each call, whose caller then gets the error."""
    before, sys.path[:] = sys.path[:], path
    for name in ("atexit", "threading", "traceback", "cloudpickle", *modules):
        try:
            import_module(name)
        except Exception:
            pass
    sys.path[:] = before
    _our_modules.extend(name for name in sys.modules if name.partition(".")[0] == __package__)
    _wardens_env.update({os.fsencode(key): os.fsencode(value) for key, value in os.environ.items()})


def _describe(error: BaseException) -> tuple[list[tuple[str, str]], str, str]:
    """Its classes, from its own upward; its message; and its traceback, without our own frame."""
    classes = [(each.__module__, each.__qualname__) for each in type(error).__mro__]
    below = error.__traceback__ and error.__traceback__.tb_next
    lines = import_module("traceback").format_exception(type(error), error, below)
    return classes, str(error), "".join(lines)


def _call(reply: BufferedIOBase, confined: bool) -> int:
    pickle, caller = import_module("pickle"), os.getpid()
    is_replying = False
    try:
        sys.path[:], modules = pickle.load(sys.stdin.buffer)
        dump = import_module("cloudpickle").dump
        for name in modules:
            import_module(name)
        function, arguments, keywords = pickle.load(sys.stdin.buffer)
        try:
            value = function(*arguments, **keywords)
        finally:
            if os.getpid() != caller:
                os._exit(0)  # A fork of the function's has come back here.
        is_replying = True
        write_plain(None, reply)
        (write_plain if confined else dump)(value, reply)
        return 0
    except SystemExit:
        raise
    except BaseException as error:
        if isinstance(error, OSError) and is_replying:
            raise  # It is no exception of the function's.
        reply.seek(0)
        reply.truncate()
        write_plain(_describe(error), reply)
        try:
            # Unlike `args`, these arguments of an OSError include its file's name.
            write_plain(error.__reduce__()[1], reply) if confined else dump(error, reply)
        except Exception:
            pass  # The caller makes do with the description.
        return RAISED


def main(arguments: list[str]) -> int:
    """The arguments are the reply's path, or - for REPLY_FD, and then `confined` if it is."""
    # A fork has the keeper's streams. In these, each line goes at once, as the call may be killed.
    sys.stdin, sys.stdout, sys.stderr = sys.__stdin__, sys.__stdout__, sys.__stderr__ = [  # type: ignore[misc,assignment]
        open(fd, mode, 1, "utf-8", "backslashreplace", closefd=False)  # noqa: SIM115
        for fd, mode in enumerate("rww")
    ]
    try:
        # On Windows, the caller's temporary file opens only for those who would delete it too.
        flags = os.O_WRONLY | getattr(os, "O_BINARY", 0) | getattr(os, "O_TEMPORARY", 0)
        with open(REPLY_FD if arguments[0] == "-" else os.open(arguments[0], flags), "wb") as reply:
            os.set_inheritable(reply.fileno(), False)
            return _call(reply, "confined" in arguments[1:])
    except OSError:
        return _CANNOT_REPLY


def run_in_fork(arguments: list[str], env: dict[bytes, bytes]) -> None:
    """Do for a keeper's fork what an exec and Python's own start and exit would, and exit."""
    status = RAISED
    try:
        os.closerange(REPLY_FD + 1, (1 << 31) - 1)
        signal = import_module("signal")
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for number in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(number, signal.SIG_IGN)
        if env != _wardens_env:
            os.environ.clear()
            os.environ.update({os.fsdecode(key): os.fsdecode(value) for key, value in env.items()})
        for name in _our_modules:
            del sys.modules[name]  # The caller may have a module of that name.
        if "tempfile" in sys.modules:
            sys.modules["tempfile"].tempdir = None  # type: ignore[attr-defined]
        if "numpy.random" in sys.modules:
            sys.modules["numpy.random"].seed()  # Or every call would draw the same numbers.
        try:
            status = main(arguments)
        except SystemExit as exit:
            status = exit.code if isinstance(exit.code, int) else int(exit.code is not None)
            if status and not isinstance(exit.code, int):
                print(exit.code, file=sys.stderr)
        sys.modules["threading"]._shutdown()
        sys.modules["atexit"]._run_exitfuncs()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
