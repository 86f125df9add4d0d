"""A share as an option's value, such as `10%` or `1e-6`."""

import math
from pathlib import Path

from ..base.settings import Quantity
from ..errors import InputError

MAX_SLOWDOWN_HELP = "Fail if a tool is clearly slower than in --baseline by over this, such as 10%."


def parse_share(text: str, name: str) -> float:
    """A bare `10` is refused, since it may be meant as 10% or as ten times."""
    number = text.strip().removesuffix("%")
    try:
        share = float(number) / (1 if number == text.strip() else 100)
    except ValueError:
        share = math.nan
    if not 0 <= share < (1 if number == text.strip() else math.inf):
        raise InputError(f'{name} is "{text}"; write a share such as 10%, or a number under 1')
    return share


SHARE = Quantity("SHARE", parse_share, "{:g}".format, lambda share: share >= 0, "a share")


def require_baseline(max_slowdown: float | None, baseline: Path | None) -> None:
    if max_slowdown is not None and baseline is None:
        raise InputError("--max-slowdown compares with an earlier run; name it with --baseline")
