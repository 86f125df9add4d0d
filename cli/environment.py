"""Handing jobs the environment that we were given, not the one that Python made of it."""

import os
import sys

_COERCED = ("C.UTF-8", "C.utf8", "UTF-8")


def undo_locale_coercion() -> None:
    """Under the C locale, Python exports LC_CTYPE=C.UTF-8, which changes how tools behave."""
    if sys.platform == "linux" and os.environ.get("LC_CTYPE") in _COERCED:
        try:
            with open("/proc/self/environ", "rb") as file:
                original = file.read().split(b"\0")
        except OSError:
            return
        del os.environ["LC_CTYPE"]
        for variable in original:
            if variable.startswith(b"LC_CTYPE="):
                os.environb.setdefault(b"LC_CTYPE", variable.partition(b"=")[2])
