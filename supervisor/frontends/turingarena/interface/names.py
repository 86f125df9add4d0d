"""What each name in an interface stands for, and the expressions built from them."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lark import Token

from .program import Expression, Method, Operation, Range, Reference, StartFor, Variable
from .syntax import Node, error_at

MAX_DIGITS = 100
MAX_DIMENSIONS = 32


def parts(node: Node) -> list[Any]:
    """A node's children, whose types the grammar fixes."""
    return node.children


def integer(token: Token) -> int:
    if len(token) > MAX_DIGITS:
        raise error_at(token, f"this number has more than {MAX_DIGITS} digits")
    return int(token)


def signature(head: Node, callbacks: tuple[Method, ...] = (), number: int = 0) -> Method:
    kind, name, *parameters = parts(head)
    dimensions = tuple(len(parameter.children) - 1 for parameter in parameters)
    if max(dimensions, default=0) > MAX_DIMENSIONS:
        raise error_at(name, f"a parameter of {name} has more than {MAX_DIMENSIONS} dimensions")
    return Method(str(name), kind == "function", dimensions, callbacks, number)


def declared_methods(declarations: list[Node], *, are_callbacks: bool = False) -> dict[str, Method]:
    methods: dict[str, Method] = {}
    for declaration in declarations:
        head, *inner = parts(declaration)
        if inner and are_callbacks:
            raise error_at(inner[0], "a callback cannot have callbacks of its own")
        callbacks = tuple(declared_methods(inner, are_callbacks=True).values())
        method = signature(head, callbacks, len(methods))
        if method.name in methods:
            raise error_at(head, f"{method.name} is declared twice")
        if are_callbacks and any(method.dimensions):
            raise error_at(head, f"the callback {method.name} takes an array; only integers fit")
        methods[method.name] = method
    return methods


def _mentions(expression: Expression) -> Iterator[Variable]:
    if isinstance(expression, Reference):
        yield expression.variable
        for subscript in expression.subscripts:
            yield from _mentions(subscript)
    elif isinstance(expression, Operation):
        yield from _mentions(expression.left)
        yield from _mentions(expression.right)


class Names:
    """The constants and variables in sight at one point of `main`."""

    def __init__(self) -> None:
        self.loops: list[StartFor] = []
        self._blocks: list[dict[str, Variable | int]] = [{}]
        self._numbers = itertools.count()

    @contextmanager
    def block(self, loop: StartFor | None = None) -> Iterator[None]:
        """Names end with their block, except the arrays that its `for` loop fills."""
        self._blocks.append({})
        if loop is not None:
            self.loops.append(loop)
        yield
        ended = self._blocks.pop()
        if loop is not None:
            self.loops.pop()
            for name, meaning in ended.items():
                if isinstance(meaning, Variable) and loop.range in meaning.ranges:
                    self._blocks[-1][name] = meaning

    def variable(self, name: str, ranges: tuple[Range, ...] = ()) -> Variable:
        """A variable that no name leads to until it is defined."""
        return Variable(str(name), next(self._numbers), ranges)

    def range(self, index: str, bound: Node) -> Range:
        expression = self.expression(bound)
        return Range(self.variable(index), expression, frozenset(_mentions(expression)))

    def define(self, name: Token, meaning: Variable | int, *, may_hide: bool = False) -> None:
        if any(name in block for block in (self._blocks[-1:] if may_hide else self._blocks)):
            raise error_at(name, f"{name} already has a value here; choose another name")
        self._blocks[-1][str(name)] = meaning

    def declare(self, node: Node) -> Reference:
        """The target of a `read` or of a call."""
        if node.data != "reference":
            raise error_at(node, "only a variable can take a value")
        name, *given = parts(node)
        loops = self.loops[-len(given) :] if given else []
        subscripts = tuple(Reference(loop.range.index) for loop in loops)
        if tuple(map(self.expression, given)) != subscripts:
            raise error_at(
                name, f"the subscripts of {name} must be the enclosing for indexes, in order"
            )
        variable = self.variable(name, tuple(loop.range for loop in loops))
        # An array outlives this block, and would then clash with what it hides.
        self.define(name, variable, may_hide=not loops)
        for loop in loops:
            loop.arrays.append(variable)
        return Reference(variable, subscripts)

    def expression(self, node: Node, dimensions: int = 0) -> Expression:
        expression = self._expression(node)
        found = expression.dimensions if isinstance(expression, Reference) else 0
        if found != dimensions:
            has, wanted = (
                f"an array with {'[]' * count}" if count else "an integer"
                for count in (found, dimensions)
            )
            raise error_at(node, f"this is {has}, but {wanted} is needed")
        return expression

    def _expression(self, node: Node) -> Expression:
        match str(node.data), parts(node):
            case "integer", [token]:
                return integer(token)
            case "signed", [sign, operand]:
                return Operation(str(sign), 0, self.expression(operand))
            case "operation", [left, operator, right]:
                return Operation(str(operator), self.expression(left), self.expression(right))
        return self._reference(*parts(node))

    def _reference(self, name: Token, *subscripts: Node) -> Expression:
        meaning = next((block[name] for block in reversed(self._blocks) if name in block), None)
        if meaning is None:
            raise error_at(name, f"{name} is not declared here; read it first")
        if len(subscripts) > (len(meaning.ranges) if isinstance(meaning, Variable) else 0):
            raise error_at(name, f"{name} has too many subscripts")
        if isinstance(meaning, int):
            return meaning
        if len(subscripts) < sum(loop.range in meaning.ranges for loop in self.loops):
            raise error_at(name, f"{name} is not complete until its for loop has ended")
        return Reference(meaning, tuple(map(self.expression, subscripts)))
