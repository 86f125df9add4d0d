"""Telling an evaluator's text from its data blocks. No I/O."""

import json
from dataclasses import dataclass, field
from typing import Any

MAX_DEPTH = 100


def _refuse(word: str) -> float:
    raise ValueError(f"{word} is not JSON")


def _finite(number: str) -> float:
    return _refuse(number) if abs(value := float(number)) == float("inf") else value


def _parse(text: str) -> Any:
    value = json.loads(text, parse_constant=_refuse, parse_float=_finite)
    level = [value]
    for _ in range(MAX_DEPTH):
        if not (level := [child for item in level for child in _children(item)]):
            return value
    raise ValueError("it is nested too deeply")


def _children(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else []


def goals_in(value: Any) -> dict[str, Any]:
    match value:
        case {"goals": dict(goals)}:
            return goals
        case {"type": "goal_result", "goal": str(name), "result": met}:
            return {name: met}
    return {}


@dataclass
class BlockReader:
    """Give it the evaluator's stdout piece by piece. It hands back the free text."""

    begin: bytes
    end: bytes
    data: list[Any] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _unfinished: bytearray = field(default_factory=bytearray)
    _inside: bool = False
    # The newline before a block belongs to the block, so each waits for the line after it.
    _newline: bytes = b""

    def feed(self, chunk: bytes) -> bytes:
        self._unfinished += chunk
        if b"\n" not in chunk:
            return b""
        *lines, self._unfinished = self._unfinished.split(b"\n")
        return b"".join(self._take(bytes(line)) for line in lines)

    def finish(self) -> bytes:
        text = self._take(bytes(self._unfinished)) if self._unfinished else self._newline
        if self._inside:
            self.warnings.append("the last data block was never closed")
        return text

    @property
    def goals(self) -> dict[str, Any]:
        """Those of every block. A later value replaces an earlier one."""
        return {name: met for value in self.data for name, met in goals_in(value).items()}

    def _take(self, line: bytes) -> bytes:
        if self._inside:
            self._inside = line.strip() != self.end
            if self._inside and line.strip():
                self._take_value(line.decode(errors="replace"))
            return b""
        if line.strip() == self.begin:
            self._inside, self._newline = True, b""
            return b""
        text, self._newline = self._newline + line, b"\n"
        return text

    def _take_value(self, line: str) -> None:
        # One real evaluator writes its JSON with single quotes.
        for text in [line] if '"' in line else [line, line.replace("'", '"')]:
            try:
                self.data.append(_parse(text))
            except (ValueError, RecursionError):
                continue
            if text != line:
                self.warnings.append(f"read ' as \" in data that is not JSON: {line[:200]}")
            return
        self.warnings.append(f"skipped data that is not JSON: {line[:200]}")
