"""Reading a plain command line without Typer, which takes longer to load than `submit` to run.

The options come from the same declarations as Typer's. Whatever is not plainly right, such as
`--help` or a mistake, is left to Typer, so that there is one set of messages.
"""

from collections.abc import Sequence
from dataclasses import Field, fields
from typing import Any, TypeVar

from ..base.settings import setting_of
from ..job import Limits

T = TypeVar("T")


def _value(field: Field[Any], text: str, earlier: Any) -> Any:
    declared = setting_of(field)
    if declared.quantity is not None:
        return declared.quantity.parse(text, "it")
    if field.default == ():
        return [*(earlier or ()), text]
    if not isinstance(field.default, int):
        return text
    if declared.least is not None and int(text) < declared.least:
        raise ValueError
    return int(text)


def read_plainly(cls: type[T], arguments: Sequence[str]) -> T | None:
    """A dataclass of settings, with `limits`, the names of those `stated`, and other `words`."""
    declared = [each for each in (*fields(cls), *fields(Limits)) if each.metadata]  # type: ignore[arg-type]
    options = {flag: each for each in declared for flag in setting_of(each).flags}
    given: dict[str, Any] = {}
    rest = list(reversed(arguments))
    while rest and rest[-1].startswith("-") and (word := rest.pop()) != "--":
        flag, joined, text = word.partition("=")
        if (field := options.get(flag)) is None or (joined and field.default is False):
            return None
        try:
            given[field.name] = field.default is False or _value(
                field, text if joined else rest.pop(), given.get(field.name)
            )
        except (ValueError, IndexError):
            return None
    if "stop_signal" in given and not given.get("grace"):
        return None  # It deserves a warning.
    limits = {each.name: given.pop(each.name) for each in fields(Limits) if each.name in given}
    return cls(**given | {"words": rest[::-1], "limits": Limits(**limits), "stated": [*limits]})
