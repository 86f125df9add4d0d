"""Durations, sizes, signals and exit codes as people write them."""

import re
import signal
import sys

from ..errors import InputError

# Digits are bounded so that no input overflows a float.
_QUANTITY = re.compile(r"\s*(\d{1,18}(?:\.\d{0,18})?|\.\d{1,18})\s*([a-zA-Z]*)\s*", re.ASCII)
_SECONDS = {"": 1, "ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LAST_EXIT_CODE = (1 << 32) - 1 if sys.platform == "win32" else 255
_PREFIXES = "KMGT"
_BYTES = {"b": 1} | {
    prefix.lower() + tail: 1024**power
    for power, prefix in enumerate(_PREFIXES, 1)
    for tail in ("", "b", "ib")
}


def _scaled(text: str, units: "dict[str, float] | dict[str, int]") -> float:
    match = _QUANTITY.fullmatch(text)
    return float(match[1]) * units.get(match[2].lower(), 0) if match else 0


def parse_duration(text: str, name: str = "the duration") -> float:
    """Seconds, from `10`, `1.5m` or `200ms`. `name` says what is at fault in the error."""
    if seconds := _scaled(text, _SECONDS):
        return seconds
    raise InputError(f'{name} is "{text}"; write a duration above zero, such as 10s or 1.5m')


def parse_wait(text: str, name: str = "the duration") -> float:
    """As `parse_duration`, and zero too."""
    match = _QUANTITY.fullmatch(text)
    if match and match[2].lower() in _SECONDS:
        return _scaled(text, _SECONDS)
    raise InputError(f'{name} is "{text}"; write a duration such as 2s or 1.5m, or 0')


def parse_signal(text: str, name: str = "the signal") -> str:
    """A name such as `TERM`, from that, `SIGTERM`, `term` or `15`."""
    word = text.strip().upper().removeprefix("SIG")
    for known in signal.Signals:
        if word in (known.name[3:], str(known.value)):
            return known.name[3:]
    raise InputError(f'{name} is "{text}"; write the name of a signal, such as TERM or INT')


def parse_exit_codes(text: str, name: str = "the list") -> tuple[int, ...]:
    """From `10,20`."""
    words = re.split(r"[,;\s]+", text.strip())
    if all(re.fullmatch("[0-9]{1,10}", word) and is_exit_code(int(word)) for word in words):
        return tuple(map(int, words))
    raise InputError(f'{name} is "{text}"; write exit codes up to {_LAST_EXIT_CODE}, such as 10,20')


def is_exit_code(value: object) -> bool:
    return type(value) is int and 0 <= value <= _LAST_EXIT_CODE


def parse_size(text: str, name: str = "the size") -> int:
    """Bytes, from `512M` or `1.5GiB`. The unit is required: tools disagree on a bare number."""
    if size := int(_scaled(text, _BYTES)):
        return size
    raise InputError(f'{name} is "{text}"; write a size above zero with its unit, such as 512M')


def format_duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.2f}s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}m{rest:02}s" if minutes < 60 else f"{minutes // 60}h{minutes % 60:02}m"


def format_size(size: float) -> str:
    for power in range(len(_PREFIXES), 0, -1):
        if size >= 1024**power:
            return f"{size / 1024**power:.1f}".removesuffix(".0") + _PREFIXES[power - 1]
    return f"{size:.0f}B"


def to_microseconds(seconds: float) -> float:
    """As `round(seconds, 6)`, which takes several times as long."""
    return int(seconds * 1e6 + 0.5) / 1e6
