"""Splitting a compiler's command line into a local preprocessing step and a remote one."""

import os

from .flags import (
    KEEP_MACROS,
    PREPROCESSED,
    default_output,
    is_allowed,
    is_compiler,
    is_plain_name,
    language_of,
    split_suffix,
)

# For the preprocessor, or for a linker that will not run. The value may be the next word.
_LOCAL_WITH_VALUE = (
    *("-D", "-U", "-I", "-MF", "-MT", "-MQ", "-include", "-imacros", "-isystem", "-iquote"),
    *("-idirafter", "-isysroot", "--sysroot", "-L", "-l"),
)
_LOCAL = {"-MD", "-MMD", "-MP", "-nostdinc", "-nostdinc++"}
_LOCAL |= {"-rdynamic", "-shared", "-static", "-pie", "-no-pie", "-nostdlib", "-s"}
# These look like flags above, but are not.
_LOOKALIKES = ("-include-pch", "-isystem-after")
# clang would warn that the preprocessor has no use for these.
_REMOTE_ONLY = ("-Wa,",)
_NEEDS_SOURCE = {"-Wunused-macros", "-Werror=unused-macros", "-Wdocumentation", "-Weverything"}
_MAKE_ERRORS = ("-Werror", "-pedantic-errors")
# gcc checks no indentation after a line marker, and the others not in what an #if leaves out.
_MISSED_BY_GCC = ("-Wall", "=all", "misleading-indentation", "comment", "comments", "trigraphs")
NO_QUOTES = "-fno-diagnostics-show-caret"


class KeepLocal(Exception):
    """The command cannot be distributed. The message says why."""


class Plan:
    """`preprocess` prints the text that `remote` compiles from `sent` into `returned`.

    `check` gives the warnings that need the source as it was written, and writes nothing.
    `macros` are the -D and -U flags, in the order in which they act.
    """

    def __init__(self, argv: list[str], family: str = "gcc", added: tuple[str, ...] = ()) -> None:
        """`added` are patterns of flags that the servers allow too. Raises KeepLocal."""
        compiler = argv[0].rpartition("/")[2]
        if not is_compiler(compiler):
            raise KeepLocal(f"servers do not run {compiler}")
        line = _Line(argv[1:], compiler, family, added)
        if line.mode is None:
            raise KeepLocal("it has no -c or -S")
        if len(line.sources) != 1:
            raise KeepLocal("it does not have exactly one source")
        self.source, language = line.sources[0]
        if language not in PREPROCESSED:
            raise KeepLocal("its source is not C or C++")
        self.output = line.output or default_output(self.source, line.mode)
        if self.output == "-":
            raise KeepLocal("it writes to stdout")
        self.preprocess = [argv[0], *line.local, *line.dependency_defaults(self.output), "-E"]
        self.preprocess += [KEEP_MACROS[family], "-x", language, self.source]
        self.macros = line.macros + line.late_macros
        if any(not macro.isprintable() or macro.endswith("\\") for macro in self.macros):
            raise KeepLocal("a macro's value does not fit on a line")
        self.check = [argv[0], *line.for_check, "-fsyntax-only", "-x", language, self.source]

        # By this suffix, clang knows to take the unit's name from the text.
        name = split_suffix(self.source.rpartition("/")[2])[0] + ".i"
        self.sent = name if is_plain_name(name) else "source.i"
        self.returned = default_output(self.sent, line.mode)
        self.remote = [compiler, *line.remote, KEEP_MACROS[family]]
        # For clang, flags such as -stdlib= have had their effect by then.
        self.remote.append("-Qunused-arguments" if family == "clang" else NO_QUOTES)
        self.remote += ["-x", PREPROCESSED[language], line.mode, self.sent, "-o", self.returned]

    def is_strict(self) -> bool:
        """Whether a flag makes warnings fail the compilation."""
        return any(flag.startswith(_MAKE_ERRORS) for flag in self.remote)

    def asks_for_missed_warnings(self) -> bool:
        return any(f.endswith(_MISSED_BY_GCC) and not f.startswith("-Wno-") for f in self.remote)


class _Line:
    """A command line, sorted by where each word acts."""

    def __init__(
        self, arguments: list[str], compiler: str, family: str, added: tuple[str, ...]
    ) -> None:
        self.mode: str | None = None
        self.output: str | None = None
        self.sources: list[tuple[str, str | None]] = []
        self.local: list[str] = []
        self.remote: list[str] = []
        self.for_check: list[str] = []
        self.macros: list[str] = []
        self.late_macros: list[str] = []
        self._added = added
        self._family = family
        self._given: set[str] = set()
        self._words = iter(arguments)
        language = "none"
        for word in self._words:
            if word.startswith("@"):
                raise KeepLocal("it has a response file")
            if not word.startswith("-"):
                assumed = language_of(word, compiler)
                self.sources.append((word, assumed if language == "none" else language))
            elif word in ("-c", "-S"):
                self.mode = "-S" if self.mode == "-S" else word
            elif word.startswith("-x"):
                language = word[2:] or self._value(word)
            elif word.startswith("-o") and not word.startswith(("-obj", "-op")):
                self.output = word[2:] or self._value(word)
            elif word in ("--param", "-target"):
                self._shared(f"--{word.lstrip('-')}={self._value(word)}")
            elif word.startswith(("-Wp,-MD,", "-Wp,-MMD,")) and word.count(",") == 2:
                self._kernel_style_dependencies(word)
            elif not self._local_only(word):
                self._shared(word)

    def dependency_defaults(self, output: str) -> list[str]:
        """With -E and no -o, the compiler would not name the file or the target as with -c."""
        if self.output is None or self._given.isdisjoint(("-MD", "-MMD")):
            return []
        file = [] if "-MF" in self._given else ["-MF", split_suffix(output)[0] + ".d"]
        return [*file, "-MQ", output] if self._given.isdisjoint(("-MT", "-MQ")) else file

    def _value(self, flag: str) -> str:
        value = next(self._words, "")
        if not value or value.startswith("@"):
            raise KeepLocal(f"{flag} has no plain value")
        return value

    def _local_only(self, word: str) -> bool:
        passed_on = word.split(",")[1:] if word.startswith("-Wp,") else []
        are_macros = passed_on and all(each.startswith(("-D", "-U")) for each in passed_on)
        if word in _LOCAL or word.startswith("-Wl,") or are_macros:
            self.late_macros += passed_on
            self._given.add(word)
            self._keep([word])
            return True
        if not word.startswith(_LOCAL_WITH_VALUE) or word.startswith(_LOOKALIKES):
            return False
        flag = next(flag for flag in _LOCAL_WITH_VALUE if word.startswith(flag))
        words = [word, self._value(word)] if word == flag else [word]
        if flag == "-MF" and "".join(words) in ("-MF-", "-MF/dev/stdout"):
            raise KeepLocal("it writes dependencies to stdout")
        value = "".join(words).removeprefix(flag)
        is_precompiled = flag == "-include" and any(
            os.path.exists(value + end) for end in (".pch", ".gch")
        )
        if self._family == "clang" and (flag == "-imacros" or is_precompiled):
            raise KeepLocal(f"clang would leave {value} out of the text")
        if flag in ("-D", "-U"):
            self.macros.append(flag + value)
        self._given.add(flag)
        self._keep(words)
        return True

    def _keep(self, words: list[str]) -> None:
        self.local += words
        if not words[0].startswith("-M"):
            self.for_check += words

    def _shared(self, flag: str) -> None:
        if flag in _NEEDS_SOURCE or flag in KEEP_MACROS.values():
            raise KeepLocal(f"{flag} needs the source as it was written")
        if self._family == "clang" and flag.startswith(("-fmacro-prefix-map", "-ffile-prefix-map")):
            raise KeepLocal(f"clang would not apply {flag} to __FILE__ on a server")
        if not is_allowed(flag, self._added):
            raise KeepLocal(f"servers do not allow {flag}")
        self.remote.append(flag)
        if not flag.startswith(_REMOTE_ONLY):
            self._keep([flag])

    def _kernel_style_dependencies(self, word: str) -> None:
        """clang takes the target from -o, as for -MD. gcc does not."""
        if self._family == "clang":
            self._given |= {"-MD", "-MF"}
        self.local.append(word)
