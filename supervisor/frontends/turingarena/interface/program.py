"""A checked interface: its methods, and `main` as a flat list of instructions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True, slots=True)
class Method:
    """A function or procedure of the submission, or a callback."""

    name: str
    returns: bool
    dimensions: tuple[int, ...]
    """Of each parameter: 0 for an integer."""
    callbacks: tuple[Method, ...] = ()
    number: int = 0
    """Its place among its siblings."""


@dataclass(frozen=True, slots=True, eq=False)
class Variable:
    name: str
    number: int
    """Rises in order of declaration."""
    ranges: tuple[Range, ...] = ()
    """The `for` loops that give an array its shape, outermost first."""


@dataclass(frozen=True, slots=True)
class Reference:
    variable: Variable
    subscripts: tuple[Expression, ...] = ()

    @property
    def dimensions(self) -> int:
        return len(self.variable.ranges) - len(self.subscripts)


@dataclass(frozen=True, slots=True)
class Operation:
    operator: str
    left: Expression
    right: Expression


Expression: TypeAlias = "int | Reference | Operation"


@dataclass(frozen=True, slots=True, eq=False)
class Range:
    index: Variable
    bound: Expression
    needs: frozenset[Variable]
    """The variables that the bound mentions."""


@dataclass(slots=True, kw_only=True)
class Instruction:
    line: int


@dataclass(slots=True)
class Declare(Instruction):
    """Integers that the evaluator has yet to give."""

    variables: list[Variable]


@dataclass(slots=True)
class StartFor(Instruction):
    range: Range
    arrays: list[Variable]
    """Those that this loop gives a dimension."""


@dataclass(slots=True)
class NextFor(Instruction):
    range: Range
    end: int = 0


@dataclass(slots=True)
class Jump(Instruction):
    target: int = 0


@dataclass(frozen=True, slots=True)
class Arm:
    labels: tuple[int, ...]
    start: int
    end: int


@dataclass(slots=True)
class Branch(Instruction):
    """An `if`, whose arms are labelled 1 and 0, or a `switch`."""

    subject: Expression
    is_if: bool
    arms: list[Arm] = field(default_factory=list)
    end: int = 0


@dataclass(frozen=True, slots=True)
class Handler:
    """What `main` does when the submission calls a callback."""

    parameters: tuple[Variable, ...]
    start: int


@dataclass(slots=True, kw_only=True)
class Await(Instruction):
    """An instruction that needs a request from the evaluator."""

    request: str
    """As messages name it, such as `exit` or `call add`."""


@dataclass(slots=True)
class Invoke(Await):
    method: Method
    arguments: list[Expression]
    binding_order: list[int]
    """Positions of the arguments that the evaluator can give, bounds before their arrays."""
    result: Reference | None = None
    handlers: list[Handler] = field(default_factory=list)
    end: int = 0


@dataclass(slots=True)
class Return(Await):
    value: Expression | None


@dataclass(frozen=True, slots=True, eq=False)
class Interface:
    methods: tuple[Method, ...]
    code: tuple[Instruction, ...]
