"""`jobsup pause`."""

from .controlling import Control, ask


def command(control: Control = None) -> None:
    """Start no more jobs until `resume`. Running jobs go on."""
    ask(control, "pause")
