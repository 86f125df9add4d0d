"""The lines between driver and submission, on its descriptors 3 (in) and 4 (out). No I/O.

To the submission, a call is the method's number and then its arguments, an integer a line. An
array is a line `NUMBER LENGTH` and then its rows, or lines of its items. A length of -1 means the
array that was last sent under that number. A callback's answer is one integer.

From the submission: `= RESULT` when it is ready and after each call, `? METHOD CALLBACK ARGUMENTS`,
`! TEXT` for an uncaught exception, and `#` when it is out of memory.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

from .faults import Cause, Fault, link_fault
from .interface.program import Method, Variable
from .interface.values import Array

REQUESTS_FD, REPLIES_FD = 3, 4
MAX_REPLY = 64 << 10
# Keeps a skeleton that reads by line from holding a whole array as text.
_ITEMS_PER_LINE = 4096


@dataclass(frozen=True, slots=True)
class Callback:
    number: int
    arguments: list[int]


class Encoder:
    """Sends each array once, so that a variable passed twice is the same memory."""

    def __init__(self, language: str, integers: range | None) -> None:
        self._language = language
        self._integers = integers
        self._numbers = itertools.count()
        self._free: list[int] = []
        self._held: defaultdict[Variable, list[int]] = defaultdict(list)

    def forget(self, variable: Variable) -> None:
        """Reuse its numbers, so that a collected language can free the old arrays."""
        self._free += self._held.pop(variable, ())

    def call(self, method: Method, arguments: list[int | Array]) -> bytes:
        lines = [str(method.number)]
        for argument in arguments:
            if isinstance(argument, Array):
                self._array(argument, lines)
            else:
                lines.append(str(self._checked(argument)))
        return ("\n".join(lines) + "\n").encode()

    def answer(self, value: int) -> bytes:
        return b"%d\n" % self._checked(value)

    def _checked(self, value: int) -> int:
        if self._integers is not None and value not in self._integers:
            raise Fault(Cause.REQUEST, f"{value} does not fit an int in {self._language}")
        return value

    def _array(self, array: Array, lines: list[str]) -> None:
        if array.number is not None:
            lines.append(f"{array.number} -1")
            return
        items = array.whole
        assert items is not None
        array.number = self._free.pop() if self._free else next(self._numbers)
        self._held[array.variable].append(array.number)
        lines.append(f"{array.number} {len(items)}")
        if not array.is_flat:
            for row in items:
                self._array(row, lines)
            return
        for start in range(0, len(items), _ITEMS_PER_LINE):
            batch = items[start : start + _ITEMS_PER_LINE]
            self._checked(min(batch))
            self._checked(max(batch))
            lines.append(" ".join(map(str, batch)))


def decode_reply(line: bytes, method: Method | None) -> int | Callback:
    """A result, or a call of one of `method`'s callbacks. The line is a stranger's."""
    kind, _, rest = line.partition(b" ")
    if kind == b"!":
        raise Fault(Cause.CRASH, rest.decode(errors="replace"))
    if kind == b"#":
        raise Fault(Cause.MEMORY, "the submission ran out of memory")
    try:
        values = list(map(int, rest.split()))
    except ValueError:
        values = []
    if kind == b"=" and len(values) == 1:
        return values[0]
    if kind == b"?" and len(values) >= 2:
        owner, number, *arguments = values
        if method is None or owner != method.number:
            raise link_fault("the submission used a callback after its call had ended")
        callbacks = method.callbacks
        if 0 <= number < len(callbacks) and len(arguments) == len(callbacks[number].dimensions):
            return Callback(number, arguments)
    raise link_fault("the submission wrote to the driver's descriptor")
