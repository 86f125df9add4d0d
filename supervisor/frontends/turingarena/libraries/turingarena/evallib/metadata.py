"""The problem's TOML file."""

from __future__ import annotations

import codecs
import functools
import importlib
import os
from typing import Any


def read_toml(path: str) -> dict[str, Any]:
    with open(path, "rb") as file:
        data = file.read()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = "\n".join(data.decode("utf-16" if is_wide else "utf-8-sig").splitlines())
    for name in ("tomllib", "tomli", "toml"):
        try:
            parser = importlib.import_module(name)
        except ImportError:
            continue
        return dict(parser.loads(text))
    raise ImportError(f"reading {path} needs Python 3.11, or `pip install tomli`")


@functools.cache
def load_metadata(dirpath: str = ".") -> dict[str, Any]:
    """Empty if the problem has none."""
    paths = (os.path.join(dirpath, name) for name in ("Turingfile", "turingarena.toml"))
    return next((read_toml(path) for path in paths if os.path.isfile(path)), {})
