"""Durations, sizes, signals, exit codes and needs as people write them."""

import re
import signal
import sys
from collections.abc import Iterable, Mapping

from ..errors import InputError

# Digits are bounded so that no input overflows a float.
_QUANTITY = re.compile(r"\s*(\d{1,18}(?:\.\d{0,18})?|\.\d{1,18})\s*([a-zA-Z]*)\s*", re.ASCII)
_SECONDS = {"": 1, "ms": 0.001, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_LAST_EXIT_CODE = (1 << 32) - 1 if sys.platform == "win32" else 255
GPU_ID = re.compile(r"[0-9]{1,4}|(?:GPU|MIG)-[\w/-]{1,100}", re.ASCII)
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


def parse_factor(text: str, name: str = "the factor") -> float:
    if (factor := _scaled(text, {"": 1, "x": 1})) > 1:
        return factor
    raise InputError(f'{name} is "{text}"; write a number above 1, such as 2 or 1.5')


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


def parse_amounts(texts: Iterable[str], name: str) -> dict[str, float]:
    """From `gpu=0.5` and the like. One text may hold several, between commas."""
    amounts: dict[str, float] = {}
    for text in (part for each in texts for part in re.split(r"[,;]", each)):
        pool, _, number = (word.strip() for word in text.partition("="))
        if pool.lower() in amounts or not (amount := _scaled(number, {"": 1})):
            raise InputError(f'{name} has "{text}"; write each NAME=AMOUNT once, such as gpu=1')
        amounts[pool.lower()] = amount
    return checked_amounts(amounts, name)


def checked_amounts(amounts: Mapping[str, float], name: str) -> dict[str, float]:
    for pool, amount in amounts.items():
        if pool in ("cores", "slots", "memory", "gpus"):
            ours = {"memory": "--memory", "gpus": "gpu"}.get(pool, "--cores")
            raise InputError(f"{name} names {pool}; write {ours} for that")
        if not (isinstance(pool, str) and re.fullmatch(r"[^\W\d][\w.-]{0,63}", pool)):
            raise InputError(f"{name} names {pool!r:.80}; write a word, such as gpu or licence")
        if isinstance(amount, bool) or not isinstance(amount, int | float) or not 0 < amount < 1e12:
            raise InputError(f"{name} has {pool}={amount!r:.40}; give a number above zero")
        if pool == "gpu" and amount > 1 and amount % 1:
            raise InputError(f"{name} has gpu={amount:g}; ask for whole GPUs, or a share of one")
    return {pool: float(amount) for pool, amount in amounts.items()}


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
