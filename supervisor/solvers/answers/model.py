"""Checking a SAT solver's model, its `v` lines, against a DIMACS file.

Both are read in pieces, so the memory needed is three bytes for each variable.
"""

import itertools
import re
from collections.abc import Iterable, Iterator

from .lines import LONGEST_LINE

MOST_VARIABLES = 50_000_000

_SPACES = bytes.maketrans(b"\r\t", b"\n ")
_VALUES = re.compile(rb"\nv (.*)")
_COMMENT = re.compile(rb"\n *+c.*")
_HEADER = re.compile(rb"\s*+p ++cnf ++(\d{1,18}) ++(\d{1,18})\s")
# What a literal is under the model. A variable that the model leaves out is taken to be false.
_TRUE, _FALSE, _TRUE_BY_DEFAULT, _END_OF_CLAUSE = b"TFt0"
_UNSATISFIED = bytes([_END_OF_CLAUSE] * 2)


class FalseModel(Exception):
    """The message says why, for a person."""


def _blocks(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Lines, each after a newline. A long one becomes several, which repeat its `v` or `c`."""
    begun = b""
    for chunk in chunks:
        whole, _, begun = (begun + chunk.translate(_SPACES)).rpartition(b"\n")
        if len(begun) > LONGEST_LINE:
            part, _, last_word = begun.rpartition(b" ")
            letters = b"".join(re.findall(rb"^ *+([A-Za-z]{1,2})", begun))
            whole, begun = whole + b"\n" + part, letters + b" " + last_word[:100]
        yield b"\n" + whole
    yield b"\n" + begun


def _model(output: Iterable[bytes]) -> Iterator[int]:
    """Its literals. z3 leaves out the 0 that should end them."""
    for block in _blocks(output):
        yield from map(int, b" ".join(_VALUES.findall(block)).split())


def _code(problem: Iterable[bytes]) -> Iterator[bytes]:
    """Without comments. SATLIB's files end at a `%`."""
    for block in _blocks(problem):
        code, end, _ = _COMMENT.sub(b"", block).partition(b"\n%")
        if code.strip():
            yield code + b"\n"
        if end:
            return


def _truths(model: Iterable[int], variables: int) -> bytearray:
    """Indexed by literal, so the negative ones count from the end."""
    truths = bytearray([_END_OF_CLAUSE]).ljust(1 + variables, bytes([_FALSE]))
    truths = truths.ljust(1 + 2 * variables, bytes([_TRUE_BY_DEFAULT]))
    for literal in itertools.takewhile(bool, model):
        if abs(literal) <= variables:  # Any other is the solver's own.
            if truths[-literal] == _TRUE:
                raise FalseModel(f"it gives variable {abs(literal)} both values")
            truths[literal], truths[-literal] = _TRUE, _FALSE
    return truths


def _check(problem: Iterable[bytes], model: Iterable[int]) -> bool:
    code = _code(problem)
    header = _HEADER.match(first := next(code, b""))
    if not header or (variables := int(header[1])) > MOST_VARIABLES:
        return False
    truths = _truths(model, variables)
    ended, last, last_literal = 0, bytes([_END_OF_CLAUSE]), 0
    for block in itertools.chain([first[header.end() :]], code):
        if not (literals := [*map(int, block.split())]):
            continue
        if max(literals) > variables or min(literals) < -variables:
            return False
        # Without its false literals, a clause that has no true one is two ends in a row.
        text = last + bytes(map(truths.__getitem__, literals)).replace(bytes([_FALSE]), b"")
        if (at := text.find(_UNSATISFIED)) >= 0:
            clause = ended + text.count(_END_OF_CLAUSE, 1, at + 2)
            if clause > int(header[2]):
                return False  # A solver may stop reading where the header says that the file ends.
            raise FalseModel(f"it does not satisfy clause {clause:,}")
        ended += text.count(_END_OF_CLAUSE, 1)
        last, last_literal = text[-1:], literals[-1]
    return last_literal == 0


def model_holds(problem: Iterable[bytes], output: Iterable[bytes]) -> bool | None:
    """True proves the problem satisfiable, and FalseModel that the output is wrong.

    Nothing is decided by None, for no model, or by False, if one of the two is not plain DIMACS.
    """
    model = _model(output)
    try:
        first = next(model, None)
        return None if first is None else _check(problem, itertools.chain([first], model))
    except ValueError:
        return False
