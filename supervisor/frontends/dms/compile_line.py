"""Checking a client's compile line, and building the one that the server runs. No I/O."""

import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .flags import KEEP_MACROS, PREPROCESSED, default_output, is_allowed, is_compiler, language_of
from .identity import FLAG, Identity, from_flag
from .wire import Refusal, shown

_LANGUAGES = {*PREPROCESSED, *PREPROCESSED.values()}
_MACRO = re.compile(r"[A-Za-z_]\w*([=(][^\0\n\r]*)?", re.ASCII)
_MAX_DEPTH = 32
# The folders that stand for a client's `/` and `..`.
_ROOT, _PARENT = "_root_", "_parent_"

# The original client leaves all of these on the line, though it has preprocessed and does not link.
_INCLUDE_FOLDERS = ("-I", "-isystem", "-iquote", "-idirafter")
_FOR_LINKER = {"-static", "-shared", "-rdynamic", "-pie", "-no-pie", "-s", "-nostdlib"}
_FOR_LINKER |= {"-nostartfiles", "-nodefaultlibs", "-static-libgcc", "-static-libstdc++"}
_FOR_LINKER_PREFIXES = ("-Wl,-", "-fuse-ld=")
_FOR_PREPROCESSOR = re.compile(
    r"-nostdinc(\+\+)?|-undef|-trigraphs|-(include|imacros)(?!-).+|-isysroot.+|--sysroot=.+"
    r"|-fmacro-prefix-map=.+"
)


def local_name(name: str) -> str:
    """A client's file name as a path below the scratch directory. Raises Refusal."""
    parts = [_PARENT if part == ".." else part for part in name.split("/") if part not in ("", ".")]
    # The compiler hands a base name to other programs, for which -x is a flag and @x a file.
    flaglike = any(part[0] in "-@" for part in parts)
    if not 0 < len(parts) <= _MAX_DEPTH or flaglike or not name.isprintable():
        raise Refusal(f"the file name {shown(name)} is not allowed")
    return "/".join([_ROOT] * name.startswith("/") + parts)


@dataclass(frozen=True, slots=True)
class CompileLine:
    compiler: str
    flags: tuple[str, ...]
    sources: dict[str, str]
    """Each one's language, by its path below the scratch directory."""
    outputs: dict[str, str]
    """Each one's path below the scratch directory, by the client's name for it."""
    identity: Identity | None = None
    """The compiler that the client means, if it has said."""
    spent: tuple[str, ...] = ()
    """Flags that were dropped, which is right only if the sources are preprocessed."""

    def arguments(self, is_preprocessed: Callable[[str], bool]) -> list[str]:
        """The original client sends preprocessed text as `a.c`. Expanding it again can break it."""
        flags, inputs, any_raw = list(self.flags), [], False
        for path, language in self.sources.items():
            if language in PREPROCESSED and is_preprocessed(path):
                language = PREPROCESSED[language]
            any_raw |= language in PREPROCESSED
            inputs += ["-x", language, path]
        if any_raw and self.spent:
            raise Refusal(f"the flag {shown(self.spent[0])} is allowed only on preprocessed text")
        if not any_raw:
            unused = ("-D", "-U", *_INCLUDE_FOLDERS)
            flags = [flag for flag in flags if not flag.startswith(unused)]
            # clang expands macros even in text that it is told is preprocessed.
            if not any(flag in flags for flag in KEEP_MACROS.values()):
                flags.insert(0, "-undef")
        return flags + inputs


def _value(flag: str, word: str, words: Iterator[str]) -> str:
    if not (value := word.removeprefix(flag) or next(words, "")):
        raise Refusal(f"{flag} has no value")
    return value


def _checked_flags(word: str, words: Iterator[str], added: tuple[str, ...]) -> list[str]:
    if word.startswith(("-D", "-U")):
        if not _MACRO.fullmatch(macro := _value(word[:2], word, words)):
            raise Refusal(f"{word[:2]} has {shown(macro)}, which is not a macro")
        return [word[:2] + macro]
    if word.startswith(_INCLUDE_FOLDERS):
        flag = next(flag for flag in _INCLUDE_FOLDERS if word.startswith(flag))
        folder = _value(flag, word, words)
        try:
            return [f"{flag}./" + ("" if posixpath.normpath(folder) == "." else local_name(folder))]
        except Refusal:
            return []  # No file can have arrived there.
    if word.startswith(("-l", "-L")):
        _value(word[:2], word, words)
        return []
    if word in _FOR_LINKER or word.startswith(_FOR_LINKER_PREFIXES):
        return []
    if word == "--param":
        word += "=" + _value(word, word, words)
    if not is_allowed(word, added):
        raise Refusal(f"the flag {shown(word)} is not allowed")
    return [word]


def check_line(line: list[str], added: tuple[str, ...] = ()) -> CompileLine:
    """`added` are the patterns of the flags that the owner allows. Raises Refusal."""
    words = iter(line)
    # Only the name counts: the server runs its own program of that name.
    named = next(words, "")
    compiler = posixpath.basename(named)
    compiler = "c++" if compiler == "cxx" else compiler
    if not is_compiler(compiler):
        raise Refusal(f"the compiler {shown(named)} is not allowed")
    flags: list[str] = []
    sources: dict[str, str] = {}
    spent: list[str] = []
    mode = output = identity = None
    chosen = "none"
    for word in words:
        if not word.startswith("-"):
            path = local_name(word)
            language = language_of(path, compiler) if chosen == "none" else chosen
            if language is None or language not in _LANGUAGES:
                raise Refusal(f"{shown(word)} is not C or C++")
            sources[path] = language
        elif word in ("-c", "-S"):
            mode = "-S" if mode == "-S" else word
        elif word.startswith("-x"):
            chosen = _value("-x", word, words)
        elif word.startswith("-o"):
            output = _value("-o", word, words)
        elif word.startswith(FLAG):
            if (identity := from_flag(word)) is None:
                raise Refusal(f"{shown(word)} does not name a compiler")
        elif _FOR_PREPROCESSOR.fullmatch(word) and not is_allowed(word):
            spent.append(word)
        else:
            flags += _checked_flags(word, words, added)
    if mode is None:
        raise Refusal("the line has no -c or -S, and this server does not link")
    if not sources:
        raise Refusal("the line names no source")
    names = [output] if output else [default_output(path, mode) for path in sources]
    outputs = {name: local_name(name) for name in names}
    flags += [mode, "-o", outputs[output]] if output else [mode]
    return CompileLine(compiler, tuple(flags), sources, outputs, identity, tuple(spent))
