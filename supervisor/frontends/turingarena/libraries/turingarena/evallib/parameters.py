"""The `[parameters]` table of the problem's TOML file."""

from typing import Any

from .metadata import load_metadata


class Parameters:
    def __getitem__(self, name: str) -> Any:
        table = load_metadata().get("parameters", {})
        if name not in table:
            raise KeyError(f"the problem's Turingfile has no {name} under [parameters]")
        return table[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]
