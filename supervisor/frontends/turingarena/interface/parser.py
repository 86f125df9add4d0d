"""Checking an interface, and turning its `main` into instructions."""

from dataclasses import replace
from typing import TypeVar

from lark import Token

from .names import Names, declared_methods, integer, parts, signature
from .program import (
    Arm,
    Await,
    Branch,
    Declare,
    Handler,
    Instruction,
    Interface,
    Invoke,
    Jump,
    Method,
    NextFor,
    Reference,
    Return,
    StartFor,
    Variable,
)
from .syntax import Node, error_at, parse_tree

T = TypeVar("T", bound=Instruction)

# Without any of these a statement only declares variables, and need not be run item by item.
_ACTIONS = {"call", "checkpoint", "exit", "return", "break", "loop"}
# Every call repeats the callbacks of its method, so the size of the file is no bound.
MAX_INSTRUCTIONS = 100_000


def parse_interface(data: bytes) -> Interface:
    """The interface that a file's bytes hold. Any other input raises InterfaceError."""
    *declarations, main = parts(parse_tree(data))
    names = Names()
    for constant in (node for node in declarations if node.data == "constant"):
        name, value = constant.children
        names.define(name, integer(value))
    methods = declared_methods([node for node in declarations if node.data == "declaration"])
    return Interface(tuple(methods.values()), _Translator(names, methods).translate(main))


def _acts(node: Node) -> bool:
    return any(inner.data in _ACTIONS for inner in node.iter_subtrees())


class _Translator:
    def __init__(self, names: Names, methods: dict[str, Method]) -> None:
        self._names = names
        self._methods = methods
        self._code: list[Instruction] = []
        self._breaks: list[Jump] | None = None
        self._callback: Method | None = None
        self._unwritten: dict[Variable, Node] = {}

    def translate(self, main: Node) -> tuple[Instruction, ...]:
        self._block(main)
        self._emit(Await(request="exit", line=main.meta.end_line))
        for variable, node in self._unwritten.items():
            raise error_at(node, f"the result {variable.name} is never written; add a write for it")
        return tuple(self._code)

    def _emit(self, instruction: T) -> T:
        self._code.append(instruction)
        return instruction

    def _block(self, block: Node) -> None:
        with self._names.block():
            self._statements(block)

    def _statements(self, block: Node) -> None:
        for node in parts(block):
            if self._callback is not None and node.data in ("call", "checkpoint"):
                raise error_at(node, f"a callback cannot hold a {node.data}")
            getattr(self, f"_{node.data}")(node, *parts(node))
            if len(self._code) > MAX_INSTRUCTIONS:
                raise error_at(node, f"main has more than {MAX_INSTRUCTIONS:,} steps")

    def _read(self, node: Node, targets: Node) -> None:
        declared = [self._names.declare(target).variable for target in parts(targets)]
        if integers := [variable for variable in declared if not variable.ranges]:
            self._emit(Declare(integers, line=node.meta.line))

    def _write(self, node: Node, values: Node) -> None:
        # The link to the submission carries results by itself, so nothing is left to run.
        for value in map(self._names.expression, parts(values)):
            if isinstance(value, Reference):
                self._unwritten.pop(value.variable, None)

    def _checkpoint(self, node: Node) -> None:
        self._emit(Await(request=str(node.data), line=node.meta.line))

    _exit = _checkpoint

    def _break(self, node: Node) -> None:
        if self._breaks is None:
            raise error_at(node, "this break is not inside a loop { }")
        self._breaks.append(self._emit(Jump(line=node.meta.line)))

    def _return(self, node: Node, value: Node) -> None:
        if self._callback is None or not self._callback.returns:
            raise error_at(node, "only a callback that is a function can return a value")
        returned = self._names.expression(value)
        self._emit(Return(returned, request="callback_return", line=node.meta.line))

    def _loop(self, node: Node, body: Node) -> None:
        outer, start = self._breaks, len(self._code)
        breaks = self._breaks = []
        self._block(body)
        self._emit(Jump(start, line=node.meta.line))
        self._breaks = outer
        if not breaks and not any(isinstance(step, Await) for step in self._code[start:]):
            raise error_at(node, "this loop never ends and never calls; add a break")
        for jump in breaks:
            jump.target = len(self._code)

    def _for(self, node: Node, index: Token, bound: Node, body: Node) -> None:
        line = node.meta.line
        range = self._names.range(index, bound)
        loop = self._emit(StartFor(range, [], line=line))
        start = len(self._code)
        step = self._emit(NextFor(range, line=line))
        with self._names.block(loop):
            self._names.define(index, range.index, may_hide=True)
            self._statements(body)
        self._emit(Jump(start, line=line))
        step.end = len(self._code)
        if not _acts(body):
            del self._code[start:]

    def _if(self, node: Node, condition: Node, then: Node, otherwise: Node | None = None) -> None:
        self._branch(node, condition, [((1,), then), ((0,), otherwise)])

    def _switch(self, node: Node, subject: Node, *cases: Node) -> None:
        arms: list[tuple[tuple[int, ...], Node | None]] = []
        seen: set[int] = set()
        for case in cases:
            *labels, body = parts(case)
            values = []
            for label in labels:
                value = self._names.expression(label)
                if not isinstance(value, int):
                    raise error_at(label, "a label must be a number or a constant")
                if value in seen:
                    raise error_at(label, f"the label {value} is used twice")
                seen.add(value)
                values.append(value)
            arms.append((tuple(values), body))
        self._branch(node, subject, arms)

    def _branch(
        self, node: Node, subject: Node, arms: list[tuple[tuple[int, ...], Node | None]]
    ) -> None:
        line, first = node.meta.line, len(self._code)
        branch = self._emit(Branch(self._names.expression(subject), node.data == "if", line=line))
        jumps = []
        for labels, body in arms:
            start = len(self._code)
            if body is not None:
                self._block(body)
            jumps.append(self._emit(Jump(line=line)))
            branch.arms.append(Arm(labels, start, len(self._code)))
        branch.end = len(self._code)
        for jump in jumps:
            jump.target = branch.end
        if not _acts(node):
            del self._code[first:]

    def _call(
        self, node: Node, target: Node | None, name: Token, given: Node, *handlers: Node
    ) -> None:
        if (method := self._methods.get(name)) is None:
            raise error_at(name, f"{name} is not declared; declare it above main")
        if len(given.children) != len(method.dimensions):
            count = len(method.dimensions)
            raise error_at(name, f"{name} takes {count} argument(s), not {len(given.children)}")
        if method.returns and target is None:
            raise error_at(name, f"{name} is a function; write: call result = {name}(...)")
        if target is not None and not method.returns:
            raise error_at(target, f"{name} is a procedure, and has no result")
        arguments = list(map(self._names.expression, parts(given), method.dimensions))
        order = sorted(
            (bool(argument.dimensions), bool(argument.subscripts), argument.variable.number, place)
            for place, argument in enumerate(arguments)
            if isinstance(argument, Reference)
        )
        invoke = Invoke(
            method,
            arguments,
            [place for *_, place in order],
            request=f"call {name}",
            line=node.meta.line,
        )
        self._emit(invoke)
        written = self._match_handlers(method, handlers)
        for callback in method.callbacks:
            invoke.handlers.append(self._handler(callback, written.get(callback.name), invoke.line))
        invoke.end = len(self._code)
        if target is not None:
            invoke.result = self._names.declare(target)
            self._unwritten[invoke.result.variable] = target

    def _match_handlers(self, method: Method, handlers: tuple[Node, ...]) -> dict[str, Node]:
        declared = {replace(callback, number=0) for callback in method.callbacks}
        written = {}
        for handler in handlers:
            found = signature(parts(handler)[0])
            if found not in declared:
                raise error_at(handler, f"{method.name} declares no such callback {found.name}")
            if found.name in written:
                raise error_at(handler, f"the callback {found.name} is given twice")
            written[found.name] = handler
        return written

    def _handler(self, callback: Method, node: Node | None, line: int) -> Handler:
        start, parameters = len(self._code), []
        if node is not None:
            head, body = parts(node)
            outer = self._breaks, self._names.loops
            self._breaks, self._names.loops, self._callback = None, [], callback
            with self._names.block():
                for parameter in head.children[2:]:
                    parameters.append(self._names.variable(parameter.children[0]))
                    self._names.define(parameter.children[0], parameters[-1], may_hide=True)
                self._statements(body)
            (self._breaks, self._names.loops), self._callback = outer, None
            line = body.meta.end_line
        # A body that is left out, or that ends without a return, passes on the evaluator's value.
        self._emit(Return(None, request="callback_return", line=line))
        return Handler(tuple(parameters), start)
