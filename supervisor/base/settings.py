"""Declaring a setting once, as a dataclass field that commands and files then take by name."""

import math
from collections.abc import Callable, Sequence
from dataclasses import Field, dataclass, field, replace
from typing import Any

from ..errors import InputError
from .units import (
    format_size,
    is_exit_code,
    parse_duration,
    parse_exit_codes,
    parse_factor,
    parse_signal,
    parse_size,
    parse_wait,
)


@dataclass(frozen=True)
class Quantity:
    """A kind of value that people write with a unit."""

    metavar: str
    parse: Callable[[str, str], Any]
    """Takes the text, and what to call it in an error."""
    show: Callable[[Any], str]
    allows: Callable[[Any], bool]
    advice: str
    """What a program must give instead of a value that is not allowed."""


def _is_limit(value: object) -> bool:
    return value is None or (isinstance(value, int | float) and 0 < value < math.inf)


_OR_NONE = "a positive number of {}, or None for no limit"
DURATION = Quantity("TIME", parse_duration, "{:g}s".format, _is_limit, _OR_NONE.format("seconds"))
SIZE = Quantity("SIZE", parse_size, format_size, _is_limit, _OR_NONE.format("bytes"))
WAIT = Quantity(
    "TIME",
    parse_wait,
    DURATION.show,
    lambda value: value == 0 or (value is not None and _is_limit(value)),
    "seconds, or 0",
)
SIGNAL = Quantity("NAME", parse_signal, str, bool, "the name of a signal")
EXIT_CODES = Quantity(
    "CODES",
    parse_exit_codes,
    lambda codes: ",".join(map(str, codes)),
    lambda codes: isinstance(codes, tuple) and all(map(is_exit_code, codes)),
    "a list of exit codes",
)
VERDICTS = Quantity(
    "VERDICT,...",
    lambda text, _: tuple(text.lower().replace(" ", "").split(",")),
    ",".join,
    bool,
    "",
)
FACTOR = Quantity("FACTOR", parse_factor, "{:g}".format, _is_limit, "a number above 1")


def _or_none(quantity: Quantity) -> Quantity:
    def parse(text: str, name: str) -> Any:
        try:
            return None if text.strip().lower() == "none" else quantity.parse(text, name)
        except InputError as error:
            raise InputError(f"{error}, or none") from None

    return replace(quantity, parse=parse)


DURATION_LIMIT, SIZE_LIMIT = _or_none(DURATION), _or_none(SIZE)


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
