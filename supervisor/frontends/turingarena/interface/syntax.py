"""From the bytes of an `interface.txt` to a syntax tree."""

import functools
import re
from pathlib import Path
from typing import Any

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from ....base.text import marked_encoding, plain_lines, unmarked_utf16

MAX_BYTES = 64 << 10
MAX_DEPTH = 100

Node = Tree[Token]

_OPERATORS = {"OR", "AND", "COMPARISON", "PLUS", "MINUS", "TIMES"}
_DESCRIPTIONS = {"NAME": "a name", "INTEGER": "a number", "$END": "the end of the file"}


class InterfaceError(Exception):
    """The text is not a valid interface."""

    def __init__(self, line: int, column: int, problem: str) -> None:
        super().__init__(f"{line}:{column}: {problem}")
        self.line = line
        self.column = column


def error_at(where: Node | Token, problem: str) -> InterfaceError:
    place = where if isinstance(where, Token) else where.meta
    return InterfaceError(getattr(place, "line", 1), getattr(place, "column", 1), problem)


@functools.cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text("utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True)


def _decode(data: bytes) -> str:
    # Only comments can hold more than ASCII, so an unknown code page changes no meaning.
    encoding = marked_encoding(data) or unmarked_utf16(data) or "utf-8"
    return plain_lines(data.decode(encoding, errors="replace"))


def _describe(terminal: str) -> str:
    if terminal in _DESCRIPTIONS:
        return _DESCRIPTIONS[terminal]
    return '"' + _parser().get_terminal(terminal).pattern.value.removesuffix(r"\b") + '"'


def _syntax_error(text: str, error: UnexpectedInput) -> InterfaceError:
    ended = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    offset = len(text.rstrip()) if ended else error.pos_in_stream or 0
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    if text.startswith("/*", offset):
        return InterfaceError(line, column, 'this comment is never closed; end it with "*/"')
    if text.startswith("\0", offset):
        return InterfaceError(line, column, "found a NUL byte; save the file as UTF-8")
    word = None if ended else re.match(r"\w{1,40}|.", text[offset:], re.DOTALL)
    found = ascii(word[0]).replace("'", '"') if word else _DESCRIPTIONS["$END"]
    parser: Any = error.interactive_parser
    accepted = parser.accepts() - _OPERATORS
    return InterfaceError(
        line, column, f"found {found}; expected {' or '.join(sorted(map(_describe, accepted)))}"
    )


def parse_tree(data: bytes) -> Node:
    if len(data) > MAX_BYTES:
        raise InterfaceError(1, 1, f"the file is larger than {MAX_BYTES >> 10}K")
    text = _decode(data)
    try:
        tree = _parser().parse(text)
    except UnexpectedInput as error:
        raise _syntax_error(text, error) from None
    pending = [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise error_at(node, "blocks and expressions are nested too deeply here")
        pending += [(child, depth + 1) for child in node.children if isinstance(child, Tree)]
    return tree
