"""The variables of a running `main`. One that was read is unknown until a request gives it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..faults import Cause, Fault
from ..wire import Value
from .program import Expression, Operation, Reference, Variable

_OPERATORS: dict[str, Callable[[int, int], int]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&&": lambda left, right: bool(left and right),
    "||": lambda left, right: bool(left or right),
}
# Python will not print an integer much longer than this.
_MAX_BITS = 14_000


@dataclass(slots=True, eq=False)
class Cell:
    """An integer, or None while it is unknown."""

    value: int | None = None


Scope = dict[Variable, "Cell | Array"]


@dataclass(slots=True, eq=False)
class Array:
    """An array or one of its rows. Items cost nothing until a request gives them."""

    variable: Variable
    _level: int
    _scope: Scope
    _name: str
    whole: list[Any] | None = None
    """Its integers or rows, once it has been an argument."""
    number: int | None = None
    """What the submission knows it by, once it has been sent."""
    _items: dict[int, Cell | Array] = field(default_factory=dict)

    @property
    def is_flat(self) -> bool:
        return self._level + 1 == len(self.variable.ranges)

    def item(self, index: int) -> Cell | Array:
        length = self._length() if self.whole is None else len(self.whole)
        if index < 0 or (length is not None and index >= length):
            raise Fault(Cause.REQUEST, f"{self._name}[{index}] is outside the array")
        if self.whole is not None:
            return Cell(self.whole[index]) if self.is_flat else self.whole[index]
        if index not in self._items:
            self._items[index] = self._new_item(index)
        return self._items[index]

    def start_row(self, index: int) -> Array:
        """The row whose loop `main` has just reached."""
        row = self._items[index] = Array(
            self.variable, self._level + 1, {}, f"{self._name}[{index}]"
        )
        return row

    def capture(self, scope: Scope) -> None:
        """Keep what the bounds need, since `main` may move on before the items arrive."""
        self._scope = {
            needed: scope[needed]
            for range in self.variable.ranges[self._level :]
            for needed in range.needs
            if needed in scope
        }

    def fill(self, given: Value) -> None:
        """Take the items that are still unknown, and drop those beyond the bound."""
        if self.whole is not None:
            return
        items: list[Any] = given if isinstance(given, list) else []
        length = self._length()
        if length is None or len(self._items) < length:
            if items is not given:
                raise Fault(Cause.REQUEST, f"{self._name} must be an array, not an integer")
            if length is not None and len(items) < length:
                raise Fault(
                    Cause.REQUEST, f"{self._name} has {len(items)} item(s), but needs {length}"
                )
        if length is not None:
            items = items[:length] + [None] * (length - len(items))
        self.whole = self._integers(items) if self.is_flat else self._rows(items)
        self._items, self._scope = {}, {}

    def _integers(self, items: list[Any]) -> list[Any]:
        for index, cell in self._items.items():
            if isinstance(cell, Cell) and cell.value is not None and index < len(items):
                items[index] = cell.value
        if not set(map(type, items)) <= {int}:
            index = next(index for index, item in enumerate(items) if type(item) is not int)
            raise Fault(Cause.REQUEST, f"{self._name}[{index}] must be an integer")
        return items

    def _rows(self, items: list[Any]) -> list[Any]:
        rows = []
        for index, item in enumerate(items):
            row = self._items.get(index) or self._new_item(index)
            assert isinstance(row, Array)
            row.fill(item)
            rows.append(row)
        return rows

    def _new_item(self, index: int) -> Cell | Array:
        if self.is_flat:
            return Cell()
        scope = {**self._scope, self.variable.ranges[self._level].index: Cell(index)}
        return Array(self.variable, self._level + 1, scope, f"{self._name}[{index}]")

    def _length(self) -> int | None:
        bound = evaluate(self.variable.ranges[self._level].bound, self._scope)
        return None if bound is None else max(bound, 0)


def locate(reference: Reference, scope: Scope) -> Cell | Array | None:
    """What a reference stands for, or None if a subscript is unknown."""
    place = scope.get(reference.variable)
    for subscript in reference.subscripts:
        index = evaluate(subscript, scope)
        if index is None or not isinstance(place, Array):
            return None
        place = place.item(index)
    return place


def evaluate(expression: Expression, scope: Scope) -> int | None:
    """An integer expression's value, or None if it depends on something unknown."""
    if isinstance(expression, Reference):
        place = locate(expression, scope)
        return place.value if isinstance(place, Cell) else None
    if isinstance(expression, Operation):
        left, right = evaluate(expression.left, scope), evaluate(expression.right, scope)
        if left is None or right is None:
            return None
        value = int(_OPERATORS[expression.operator](left, right))
        if value.bit_length() > _MAX_BITS:
            raise Fault(Cause.INTERFACE, f"the result of {expression.operator} is too large")
        return value
    return expression
