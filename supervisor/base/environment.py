"""Handing jobs the environment that we were given, not the one that Python made of it."""

import os

Environment = dict[str, str] | os._Environ[str]
_COERCED = ("C.UTF-8", "C.utf8", "UTF-8")


def _given_to(pid: int) -> dict[str, str] | None:
    try:
        with open(f"/proc/{pid}/environ", "rb") as file:
            return dict(each.partition("=")[::2] for each in os.fsdecode(file.read()).split("\0"))
    except OSError:
        import psutil  # It takes too long to load where /proc serves.

        try:
            return psutil.Process(pid).environ()
        except (psutil.Error, OSError):
            return None


def restore_variables(env: Environment, names: list[str], pid: int) -> None:
    """Set these as they were when process `pid` was started, if that can be read."""
    if (given := _given_to(pid)) is not None:
        for name in names:
            del env[name]
        env.update({name: given[name] for name in names if name in given})


def undo_locale_coercion(env: Environment = os.environ, pid: int = 0) -> None:
    """Under the C locale, Python exports LC_CTYPE=C.UTF-8, which changes how tools behave."""
    if env.get("LC_CTYPE") in _COERCED:
        restore_variables(env, ["LC_CTYPE"], pid or os.getpid())
