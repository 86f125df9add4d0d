"""A run's provenance: the conditions that it ran under, each time it was started or resumed."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from ..base.files import atomic_write
from ..base.settings import setting_of
from ..base.text import printable
from ..errors import InputError
from ..job import Limits
from .layout import PROVENANCE

VERSION = 1
MAX_BYTES = 16 << 20
JUDGING = ("--tool-answer", "--means", "--expect", "--tolerance", "--check")


@dataclass(kw_only=True)
class Tool:
    command: str
    sha256: dict[str, str]
    """For each word of the command that names a program, the digest of that file."""


@dataclass(kw_only=True)
class Conditions:
    started_at: float
    finished: bool = False
    """Whether every job had its turn."""
    jobsup: str
    host: str
    cluster: str | None
    cpu_model: str | None
    """None, like `kernel`, if the jobs ran on other machines."""
    kernel: str | None
    accounting: list[str] = field(default_factory=list)
    limits: dict[str, Any]
    slots: int
    cores: int
    pinned: bool
    answer: str | None
    extract: list[str]
    tools: dict[str, Tool]
    judging: dict[str, str] = field(default_factory=dict)
    """The further options of `jobsup bench` that decide what counts as right, if any were given."""

    @property
    def tolerance(self) -> float:
        return float(self.judging.get("--tolerance", 0))

    def facts(self) -> dict[str, str]:
        """What must be equal for times and answers to be comparable, in words."""
        facts = {
            "jobsup's version": self.jobsup,
            "the CPU model": self.cpu_model or "unknown",
            "the kernel": self.kernel or "unknown",
            "--cores": str(self.cores),
            "pinning": "pinned" if self.pinned else "not pinned",
            "--answer": self.answer or "none",
            **dict.fromkeys(JUDGING, "none") | self.judging,
        }
        if self.accounting:
            facts["how jobs were measured"] = " and ".join(sorted(self.accounting))
        for limit in fields(Limits):
            declared, value = setting_of(limit), self.limits.get(limit.name, limit.default)
            if declared.quantity is not None:
                shown = declared.quantity.show(value) if value else "none"
                facts[declared.flags[-1]] = shown
        for name, tool in self.tools.items():
            facts[f"the command of {name}"] = tool.command
            for word, digest in tool.sha256.items():
                facts[f"the digest of {name}'s program {word}"] = digest[:12]
        return facts


def labelled(runs: Iterable[tuple[str, Sequence[Conditions]]]) -> Iterator[tuple[str, Conditions]]:
    for name, provenance in runs:
        for number, conditions in enumerate(provenance, 1):
            yield name + f" start {number}" * (len(provenance) > 1), conditions


def facts_of(
    all_conditions: Iterable[tuple[str, Conditions]], *, differing: bool = False
) -> dict[str, str]:
    """Each fact's value, or where they differ its values, as in `5s (old), 9s (new)`."""
    seen: dict[str, dict[str, dict[str, None]]] = {}
    for label, conditions in all_conditions:
        for what, value in conditions.facts().items():
            seen.setdefault(printable(what), {}).setdefault(value, {})[label] = None
    facts = {}
    for what, values in seen.items():
        if len(values) > 1:
            listed = (f"{value} ({', '.join(labels)})" for value, labels in values.items())
            facts[what] = printable(", ".join(listed))
        elif not differing and "none" not in values:
            facts[what] = printable(*values)
    return facts


def differences(all_conditions: Iterable[tuple[str, Conditions]]) -> list[str]:
    return [f"{what}: {how}" for what, how in facts_of(all_conditions, differing=True).items()]


def _conditions(stored: dict[str, Any]) -> Conditions:
    tools = {name: Tool(**tool) for name, tool in stored["tools"].items()}
    conditions = Conditions(**stored | {"tools": tools})
    # These raise for a value of the wrong kind, which a later use would trip over.
    Limits(**conditions.limits)
    if not 0 <= conditions.tolerance < 1:
        raise ValueError("its tolerance is out of range")
    "".join([*conditions.facts().values(), *conditions.extract])
    return conditions


def parse_provenance(name: object, data: bytes) -> list[Conditions]:
    try:
        if len(data) > MAX_BYTES:
            raise ValueError("it is over 16M")
        stored = json.loads(data)
        if stored["format"] <= VERSION:
            return [_conditions(each) for each in stored["conditions"]]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as why:
        raise InputError(f"{name} is damaged ({why}); restore it, or remove it") from None
    raise InputError(f"{name} is from a newer jobsup; it is untouched: upgrade jobsup")


def read_provenance(directory: Path) -> list[Conditions]:
    """Oldest first. Empty for a directory that has none, such as a queue's."""
    try:
        with open(directory / PROVENANCE, "rb") as file:
            return parse_provenance(directory / PROVENANCE, file.read(MAX_BYTES + 1))
    except FileNotFoundError:
        return []


def write_provenance(directory: Path, conditions: Sequence[Conditions]) -> None:
    # Version 0.2 takes a field that it does not know for damage, so an empty one is left out.
    kept = [{k: v for k, v in asdict(c).items() if v or k != "judging"} for c in conditions]
    stored = {"format": VERSION, "conditions": kept}
    with atomic_write(directory / PROVENANCE, durable=True) as file:
        file.write(json.dumps(stored, indent=2).encode() + b"\n")
