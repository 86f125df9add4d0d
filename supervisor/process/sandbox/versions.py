"""The versions of Landlock's ABI from which it does what seccomp and the keeper do before them."""

MOVES = 2
"""It can let a file move between directories. Before that, none can."""
TRUNCATION = 3
SIGNALS = NEWEST = 6


def shortfalls(version: int) -> list[str]:
    """What differs for a job under an older version, for a person."""
    notes = {
        MOVES: "a rename or link between directories fails with EXDEV",
        SIGNALS: "the keeper checks each signal, and cannot rule out reuse of its pid",
    }
    return [note for since, note in notes.items() if version < since]
