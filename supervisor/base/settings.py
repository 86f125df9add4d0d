"""Declaring a setting once, as a dataclass field that commands and files then take by name."""

from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, field
from typing import Any

from .units import parse_duration, parse_size


@dataclass(frozen=True)
class Quantity:
    """A kind of value that people write with a unit."""

    metavar: str
    unit: str
    parse: Callable[[str, str], Any]
    """Takes the text, and what to call it in an error."""


DURATION = Quantity("TIME", "seconds", parse_duration)
SIZE = Quantity("SIZE", "bytes", parse_size)


@dataclass(frozen=True)
class Setting:
    flags: Sequence[str]
    """The last also gives the key in a file. With none, it takes a command's arguments."""
    help: str
    metavar: str | None = None
    quantity: Quantity | None = None
    least: int | None = None

    @property
    def key(self) -> str:
        return self.flags[-1].lstrip("-").replace("-", "_")


def setting(default: Any, flags: str, help: str, **details: Any) -> Any:
    """A dataclass field. `details` are further fields of Setting."""
    return field(default=default, metadata={"setting": Setting(flags.split(), help, **details)})


def setting_of(declared: Field[Any]) -> Setting:
    found: Setting = declared.metadata["setting"]
    return found
