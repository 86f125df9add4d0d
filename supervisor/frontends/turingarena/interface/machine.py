"""Running `main`: it says which request may come next, and what the submission is given."""

from collections.abc import Callable, Iterable

from ..faults import Cause, Fault
from ..wire import Call
from .program import (
    Arm,
    Await,
    Branch,
    Declare,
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
from .values import Array, Cell, Scope, evaluate, locate

MAX_STEPS_PER_REQUEST = 5_000_000
_STEPS_PER_TURN = 2000


def _refusal(request: str, allowed: Iterable[str], line: int) -> Fault:
    expected = " or ".join(sorted(allowed)) or "no request"
    return Fault(Cause.REQUEST, f"got {request}, but interface line {line} expects {expected}")


def _unknown(what: str, step: Instruction) -> Fault:
    return Fault(
        Cause.INTERFACE, f"line {step.line}: {what} is not known yet; pass it in an earlier call"
    )


def _check_call(method: Method, call: Call) -> None:
    arities = tuple(len(callback.dimensions) for callback in method.callbacks)
    if call.returns != method.returns:
        kinds = ("procedure", "function")
        problem = f"is a {kinds[method.returns]}, but was called as a {kinds[call.returns]}"
    elif len(call.arguments) != len(method.dimensions):
        problem = f"takes {len(method.dimensions)} argument(s), but got {len(call.arguments)}"
    elif len(call.arities) != len(arities):
        problem = f"takes {len(arities)} callback(s), but got {len(call.arities)}"
    elif call.arities != arities:
        problem = f"has callbacks with {list(arities)} parameters, but got {list(call.arities)}"
    else:
        return
    raise Fault(Cause.REQUEST, f"{method.name} {problem}")


class Machine:
    """For each request: `advance` until it is true, then the method named for that request.

    `forget` is told of each array variable whose old value can no longer be passed.
    """

    def __init__(self, interface: Interface, forget: Callable[[Variable], None]) -> None:
        self._code = interface.code
        self._forget = forget
        self._next = 0
        self._steps = 0
        self._scope: Scope = {}
        self._invoke: Invoke | None = None
        self._callback: Method | None = None
        self._choices: dict[tuple[int, str], Arm] = {}

    def advance(self, request: str) -> bool:
        """Run up to the instruction that takes `request`. False means that there is more to run."""
        for _ in range(_STEPS_PER_TURN):
            step = self._code[self._next]
            if isinstance(step, Await):
                if step.request != request:
                    raise _refusal(request, [step.request], step.line)
                self._steps = 0
                return True
            self._next = self._execute(step, request)
        self._steps += _STEPS_PER_TURN
        if self._steps >= MAX_STEPS_PER_REQUEST:
            raise Fault(Cause.INTERFACE, f"line {step.line}: main loops without reaching {request}")
        return False

    def checkpoint(self) -> None:
        self._next += 1

    def call(self, call: Call) -> tuple[Method, list[int | Array]]:
        """Take from the evaluator what `main` does not know. Return what the submission gets."""
        invoke = self._code[self._next]
        assert isinstance(invoke, Invoke)
        _check_call(invoke.method, call)
        bound: dict[int, int | Array] = {}
        for position in invoke.binding_order:
            reference, given = invoke.arguments[position], call.arguments[position]
            assert isinstance(reference, Reference)
            place = locate(reference, self._scope)
            if isinstance(place, Cell):
                if place.value is None:
                    if not isinstance(given, int):
                        name = reference.variable.name
                        raise Fault(Cause.REQUEST, f"{name} must be an integer, not an array")
                    place.value = given
                bound[position] = place.value
            elif place is not None:
                place.fill(given)
                bound[position] = place
        arguments: list[int | Array] = []
        for position, expression in enumerate(invoke.arguments):
            value = bound[position] if position in bound else evaluate(expression, self._scope)
            if value is None:
                raise _unknown(f"a value in argument {position + 1} of {call.name}", invoke)
            arguments.append(value)
        self._invoke = invoke
        return invoke.method, arguments

    def enter_callback(self, number: int, arguments: Iterable[int]) -> None:
        assert self._invoke is not None
        handler = self._invoke.handlers[number]
        self._scope.update(zip(handler.parameters, map(Cell, arguments), strict=False))
        self._callback = self._invoke.method.callbacks[number]
        self._next = handler.start

    def callback_return(self, given: int | None) -> int:
        """The value that the submission's call of the callback gets."""
        step, callback = self._code[self._next], self._callback
        assert isinstance(step, Return) and callback is not None
        if callback.returns != (given is not None):
            problem = "must return a value" if callback.returns else "must not return a value"
            raise Fault(Cause.REQUEST, f"the callback {callback.name} {problem}")
        if step.value is None:
            return given or 0
        if isinstance(step.value, Reference):
            place = locate(step.value, self._scope)
            if isinstance(place, Cell) and place.value is None:
                place.value = given
        if (value := evaluate(step.value, self._scope)) is None:
            raise _unknown("the value to return", step)
        return value

    def finish_call(self, result: int) -> int | None:
        """The submission has returned. This gives the evaluator's result: None for a procedure."""
        invoke = self._invoke
        assert invoke is not None
        self._next = invoke.end
        if invoke.result is None:
            return None
        if invoke.result.subscripts:
            place = locate(invoke.result, self._scope)
            assert isinstance(place, Cell)
            place.value = result
        else:
            self._scope[invoke.result.variable] = Cell(result)
        return result

    def _execute(self, step: Instruction, request: str) -> int:
        """Run one instruction, and return the position of the next."""
        scope = self._scope
        match step:
            case Jump():
                return step.target
            case Declare():
                for variable in step.variables:
                    scope[variable] = Cell()
            case NextFor():
                if (bound := evaluate(step.range.bound, scope)) is None:
                    raise _unknown("the bound of this for loop", step)
                index = self._index(step.range.index) + 1
                if index >= bound:
                    return step.end
                scope[step.range.index] = Cell(index)
            case Branch():
                return self._branch(step, request)
            case StartFor():
                self._start_arrays(step)
                scope[step.range.index] = Cell(-1)
        return self._next + 1

    def _index(self, variable: Variable) -> int:
        cell = self._scope[variable]
        assert isinstance(cell, Cell) and cell.value is not None
        return cell.value

    def _start_arrays(self, step: StartFor) -> None:
        # In order of declaration, so that each finds the arrays that hold its bounds.
        for variable in step.arrays:
            outer = variable.ranges[: variable.ranges.index(step.range)]
            if outer:
                path = tuple(Reference(range.index) for range in outer[:-1])
                parent = locate(Reference(variable, path), self._scope)
                assert isinstance(parent, Array)
                array = parent.start_row(self._index(outer[-1].index))
            else:
                self._forget(variable)
                array = self._scope[variable] = Array(variable, 0, {}, variable.name)
            array.capture(self._scope)

    def _branch(self, step: Branch, request: str) -> int:
        value = evaluate(step.subject, self._scope)
        if value is not None:
            label = bool(value) if step.is_if else value
            return next((arm.start for arm in step.arms if label in arm.labels), step.end)
        place = locate(step.subject, self._scope) if isinstance(step.subject, Reference) else None
        if not isinstance(place, Cell):
            raise _unknown("the value that chooses the branch", step)
        if (arm := self._choices.get((self._next, request))) is None:
            arm = self._choices[self._next, request] = self._choose(step, request)
        place.value = arm.labels[0]
        return arm.start

    def _choose(self, step: Branch, request: str) -> Arm:
        """The arm that can begin with the request, or else one that passes on to it."""
        beginning, passing = [], []
        allowed: set[str] = set()
        for arm in step.arms:
            reached = self._first_requests(arm.start)
            allowed.update(reached.values())
            inside = [name for at, name in reached.items() if arm.start <= at < arm.end]
            if request in inside:
                beginning.append(arm)
            elif request in reached.values():
                passing.append((len(inside), arm))
        if len(beginning) > 1:
            raise Fault(
                Cause.INTERFACE, f"line {step.line}: several branches can begin with {request}"
            )
        if not beginning and not passing:
            raise _refusal(request, allowed, step.line)
        return beginning[0] if beginning else min(passing, key=lambda entry: entry[0])[1]

    def _first_requests(self, start: int) -> dict[int, str]:
        """The requests that can come first from `start`, short of coming round to this branch."""
        reached, seen, pending = {}, {self._next}, [start]
        while pending:
            if (at := pending.pop()) in seen:
                continue
            seen.add(at)
            match step := self._code[at]:
                case Await():
                    reached[at] = step.request
                case Jump():
                    pending.append(step.target)
                case NextFor():
                    pending += [at + 1, step.end]
                case Branch():
                    pending += [arm.start for arm in step.arms] + [step.end]
                case _:
                    pending.append(at + 1)
        return reached
