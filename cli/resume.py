"""`jobsup resume`."""

from .controlling import Control, ask


def command(control: Control = None) -> None:
    """Start jobs again after `pause`."""
    ask(control, "resume")
