"""The languages of submissions. To add one, write its file and its template, and list it here."""

from pathlib import PurePath

from ..faults import Cause, Fault
from .c import CPP, C
from .java import JAVA
from .language import Language
from .python import PYTHON

LANGUAGES = (C, CPP, PYTHON, JAVA)


def find_language(name: str, source: PurePath) -> Language:
    """The language of that name, or, for an empty name, the one that the extension shows."""
    # As it is written first, since to gcc `.C` is C++.
    for suffix in (source.suffix, source.suffix.lower()):
        for language in LANGUAGES:
            if language.name.lower() == name.lower() if name else suffix in language.extensions:
                return language
    known = ", ".join(f"{language.name} ({language.extensions[0]})" for language in LANGUAGES)
    raise Fault(Cause.LANGUAGE, f"cannot run {name or source.name}; the languages are {known}")
