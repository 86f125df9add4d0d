"""The part of an SMT-LIB task that decides its answer. No I/O."""

import re

# A string and a quoted symbol may span lines, and hold what looks like a comment.
_TOKEN = re.compile(rb'"[^"]*"?|\|[^|]*\|?|;[^\n]*')
_LOCATION = re.compile(rb';; (?:File )?"[ !#-~\x80-\xf4]*", line \d+[a-z0-9, -]*')
# Provers disagree on where these leave a comment, a string or a symbol. A CR ends a comment for
# cvc5 and not for Z3, and only Z3 has #| block comments |#.
_DISPUTED = re.compile(rb"[\0-\x08\x0b-\x1f\xff]|#\|")
_INCLUDE = re.compile(rb"include(?<!\winclude)\b")
# Options are keywords, which start with a colon. A variable may have any name.
_FILE_OPTION = re.compile(rb"(?i):(?:[^\s():]*[._|-])?(?:channel|file(?:\b|_name))")


def without_locations(task: bytes) -> bytes | None:
    """The task with Why3's location comments emptied, so that its lines keep their numbers.

    None if it may use another file, or if provers could differ on what its comments are.
    """
    if _DISPUTED.search(task):
        return None
    kept: list[bytes] = []
    code: list[bytes] = []
    position = 0
    for match in _TOKEN.finditer(task):
        token, between = match[0], task[position : match.start()]
        position = match.end()
        if token.startswith(b";"):
            code += between, b" "
            kept += between, b";;" if _LOCATION.fullmatch(token) else token
        elif b"\\" in token if token.startswith(b"|") else token.endswith(b'\\"'):
            return None  # An escape to some, and the token's end to others.
        else:
            code += between, token
            kept += between, token
    rest = task[position:]
    commands = b"".join([*code, rest])
    uses_files = _INCLUDE.search(commands) or _FILE_OPTION.search(commands)
    return None if uses_files else b"".join([*kept, rest])
