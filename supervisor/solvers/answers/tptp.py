"""TPTP: a line `% SZS status WORD`, and `% Status : WORD` in the problem's header."""

import codecs
import os
import re
from collections.abc import Iterable

from .format import Expectation, Format
from .lines import blocks_of
from .words import SAT, UNKNOWN, UNSAT, Outcome, plain_answer

_STATUS = re.compile(rb"\n%[ \t]*+Status[ \t]*+:[ \t]*+(\w+)")
_FORMULA = re.compile(rb"\n[ \t]*+(?:cnf|fof|tff|tcf|thf|tpi|include)[ \t]*+\(")
_INCLUDE = re.compile(rb"include\s*+\(\s*+'([^'\n\0]{1,999})'")
_ANSWER = re.compile(rb"\n[%#]++[ \t]*+SZS status[ \t]++(\w+)")
# E gives the cause of its ResourceOut on a line before.
_CAUSE = re.compile(rb"\n[%#] Failure: Resource limit exceeded \((time|memory)\)")
_LIMITS = {
    **dict.fromkeys((b"Timeout", b"time"), Outcome.TIMEOUT),
    **dict.fromkeys((b"MemoryOut", b"memory"), Outcome.MEMOUT),
}


def includes(chunks: Iterable[bytes]) -> list[str]:
    return [os.fsdecode(name) for each in blocks_of(chunks) for name in _INCLUDE.findall(each)]


class Tptp(Format):
    extensions = (".p", ".tptp")

    @staticmethod
    def expectation(chunks: Iterable[bytes]) -> Expectation:
        for block in blocks_of(chunk.replace(b"\r", b"\n") for chunk in chunks):
            header, *rest = _FORMULA.split(b"\n" + block.removeprefix(codecs.BOM_UTF8), maxsplit=1)
            if status := _STATUS.search(header):
                answer = plain_answer(status[1].decode())
                return Expectation(answer if answer in (SAT, UNSAT) else None)
            if rest:
                break
        return Expectation()

    def read_stdout(self, block: bytes) -> None:
        block = b"\n" + block
        for word in dict.fromkeys([*_CAUSE.findall(block), *_ANSWER.findall(block)]):
            if word in _LIMITS:
                self.ran_out = _LIMITS[word]
            elif word.endswith(b"Error"):
                self.fault = f"SZS status {word[:50].decode()}"
            else:
                answer = plain_answer(word.decode())
                self.take_only_answer(answer if answer in (SAT, UNSAT) else UNKNOWN)
