"""Which compiler a program is: its family, its version and its target. No I/O."""

QUESTION = "-v"
"""Makes gcc and clang describe themselves, on stderr."""
FLAG = "-DJOBSUP_COMPILER="
"""Carries an identity on the compile line. An original server takes it for an unused macro."""

_CHARACTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+."
_GCC_MARK, _CLANG_MARK = b"GCC: (", b"clang version "
_LONGEST_MARK = 200


class Identity:
    def __init__(self, family: str, version: str, target: str) -> None:
        self.family = family
        self.version = version
        self.target = target

    def __str__(self) -> str:
        return f"{self.family} {self.version} for {self.target}"

    def flag(self) -> str:
        return f"{FLAG}{self.family},{self.version},{self.target}"

    def names(self, cxx: bool) -> list[str]:
        """What such a compiler is usually called."""
        name = self.family if not cxx else "g++" if self.family == "gcc" else "clang++"
        versioned = f"{name}-{self.version.partition('.')[0]}"
        return [name, versioned, f"{self.target}-{name}", f"{self.target}-{versioned}"]

    def may_have_made(self, output: bytes) -> bool:
        """False if the output is signed, as most are, and only by other compilers."""
        version, signed = self.version.encode(), False
        for family, mark in (("gcc", _GCC_MARK), ("clang", _CLANG_MARK)):
            at = output.find(mark)
            while at >= 0:
                signed = True
                signature = output[at : at + _LONGEST_MARK].partition(b"\0")[0]
                if family == self.family and version in signature.replace(b'"', b" ").split():
                    return True
                at = output.find(mark, at + 1)
        return not signed


def _checked(family: str, version: str, target: str) -> Identity | None:
    plain = all(
        word and len(word) < 100 and not word.strip(_CHARACTERS) for word in (version, target)
    )
    return Identity(family, version, target) if plain and family in ("gcc", "clang") else None


def from_answer(answer: bytes) -> Identity | None:
    """From what a program said to QUESTION in the C locale. None if it is neither gcc nor clang."""
    family = version = target = ""
    for words in map(str.split, answer.decode("ascii", "replace").splitlines()):
        if len(words) == 2 and words[0] == "Target:":
            target = words[1]
        elif not family and "version" in words[1:-1]:
            at = words.index("version", 1)
            if words[at - 1] == "clang" or words[:at] == ["gcc"]:
                family, version = words[at - 1], words[at + 1]
    return _checked(family, version, target)


def from_flag(flag: str) -> Identity | None:
    parts = flag.removeprefix(FLAG).split(",")
    return _checked(*parts) if len(parts) == 3 else None
