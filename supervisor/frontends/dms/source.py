"""The text that a server compiles: the source with its headers, macros and comments.

Only the directives are followed here, and the server expands the macros. Some source means
something else when that is done in two steps, or on another machine. It is compiled locally.
"""

import os

from .plan import KeepLocal, Plan

_NEEDS_THIS_MACHINE = (
    *(b".incbin", b'.include \\"', b"#embed"),
    *(b"__DATE__", b"__TIME__", b"__TIMESTAMP__", b"__BASE_FILE__", b"__INCLUDE_LEVEL__"),
)
# These change what a later #if or #include does, but the first step does not act on them.
_FOR_BOTH = (b"pop_macro", b'_Pragma("once")')
_SIGNS = {
    # gcc's first step also overlooks a # or a backslash in another spelling.
    "gcc": (*_FOR_BOTH, b"%:", b"??=", b"??/"),
    "clang": (*_FOR_BOTH, b"__COUNTER__"),
}
# gcc's first step drops most of these. `target` and `optimize` define macros such as __AVX2__,
# but only when gcc compiles.
_GCC_PRAGMAS = {b"message", b"redefine_extname", b"poison", b"target", b"optimize"}
_PUNCTUATION_TO_SPACE = bytes.maketrans(b'()"\\', b"    ")


def _rests_of_lines(text: bytes, start: bytes) -> list[bytes]:
    return [part.partition(b"\n")[0] for part in text.split(start)[1:]]


def _words_after(text: bytes, start: bytes) -> set[bytes]:
    parts = (part[:80].translate(_PUNCTUATION_TO_SPACE) for part in text.split(start)[1:])
    return {word for part in parts for word in part.split()[:1]}


def _obstacle(content: bytes, family: str, pragmas: set[bytes]) -> bytes | None:
    """What in one file the two steps would get wrong."""
    if sign := next((sign for sign in _SIGNS[family] if sign in content), None):
        return sign
    if family == "clang":  # It forgets a #line at the next #if or #include.
        directives = _words_after(b"\n" + content, b"\n#")
        return b"#line" if any(word == b"line" or word.isdigit() for word in directives) else None
    if found := (_words_after(content, b"ragma") | _words_after(content, b"GCC")) & pragmas:
        return b"the pragma " + min(found)
    lines = content.replace(b"\r\n", b"\n").replace(b"\t", b" ")
    if b"\r" in lines or not all(map(bytes.strip, _rests_of_lines(lines, b"\\ "))):
        return b"a line that ends in a lone CR, or in a backslash and a space"
    if any(rest.endswith(b"\\") and b"(" in rest for rest in _rests_of_lines(lines, b'R"')):
        return b"a backslash at a line's end in a raw string"
    return None


def _check_files(plan: Plan, family: str, text: bytes) -> dict[bytes, bytes]:
    """The files themselves, as gcc leaves no sign in the text of a pragma that it has dropped."""
    own = {}
    openmp = any(flag.startswith(("-fopenmp", "-fopenacc")) for flag in plan.remote)
    pragmas = _GCC_PRAGMAS | ({b"omp", b"acc"} if openmp else set())
    markers = (rest.rpartition(b'" 1') for rest in _rests_of_lines(text, b'\n# 1 "'))
    is_system = {path: b"3" in flags for path, _, flags in markers if path}
    for path, system in (is_system | {os.fsencode(plan.source): False}).items():
        try:
            with open(path, "rb", buffering=0) as file:
                content = file.read()
        except OSError:
            raise KeepLocal(f"cannot read {os.fsdecode(path)}") from None
        # System headers are most of the text, so only those with a pragma are searched. The
        # compiler's own for intrinsics set a target only around their declarations.
        if system and (b"ragma" not in content or path.endswith(b"intrin.h")):
            continue
        if found := _obstacle(content, family, pragmas):
            raise KeepLocal(f"{os.fsdecode(path)} has {found.decode()}")
        if not system:
            own[path] = content
    return own


def text_to_send(plan: Plan, family: str, text: bytes) -> tuple[bytes, dict[bytes, bytes]]:
    """From what `plan.preprocess` printed. With it, the project's own files. Raises KeepLocal."""
    if family == "clang":
        text = _opening_for_clang(plan) + text
    if sign := next((sign for sign in _NEEDS_THIS_MACHINE if sign in text), None):
        raise KeepLocal(f"it has {sign.decode()}")
    return text, _check_files(plan, family, text)


def _opening_for_clang(plan: Plan) -> bytes:
    """It names the unit after the first line, and leaves the macros of -D and -U out."""
    name = "".join(f"\\{byte:03o}" for byte in os.fsencode(plan.source))
    lines = [f'# 1 "{name}"', '# 1 "<command line>"']
    for macro in plan.macros:
        name, equals, value = macro[2:].partition("=")
        lines += [
            f"#undef {name}" if macro[1] == "U" else f"#define {name} {value if equals else 1}"
        ]
    return os.fsencode("\n".join([*lines, ""]))


def makes_errors(text: bytes) -> bool:
    """Whether a pragma may turn a warning into an error."""
    return not _words_after(text, b"diagnostic").isdisjoint((b"error", b"fatal"))


def clang_may_miss_a_warning(own: bytes) -> bool:
    """It finds `if (a);` by the physical line, and the other two by the bounds of a file."""
    import re

    code = re.sub(rb"""(?s)'\\?.'|"(?:\\.|[^"\\\n])*+"|/\*.*?\*/|//[^\n]*""", b"", own)
    inside = rb"[^()]*+"
    for _ in range(8):  # levels of parentheses
        inside = rb"(?:[^()]++|\(%b\))*+" % inside
    empty_body = rb"\b(?:if|for|switch|constexpr|(?<!} )(?<!})while)\s*\(%b\)[ \t]*;" % inside
    return bool(re.search(empty_body + rb"|pragma\s+pack|_Null|_Nonnull", code))


def with_source_lines(diagnostics: bytes, files: dict[bytes, bytes]) -> bytes:
    """gcc quotes a line by opening its file, which the server does not have."""
    import re

    def quote(found: re.Match[bytes]) -> bytes:
        number = int(found[2])
        lines = files.get(found[1], b"").splitlines()[number - 1 : number]
        return found[0] + b"".join(b"%5d | %b\n" % (number, line) for line in lines)

    return re.sub(rb"(?m)^(?:\x1b\[[\d;]*[mK])*([^:\n]+):(\d{1,9}):\d+:.*\n", quote, diagnostics)
