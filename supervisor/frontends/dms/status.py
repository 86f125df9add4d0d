"""Asking a scheduler for its servers."""

import socket
from contextlib import suppress

from .address import Address
from .client import Unanswered, ask_scheduler
from .scheduler_wire import MAX_INFO, Info, Word, decode_info, read_info
from .wire import ProtocolError

_TRIES, _SECONDS_EACH = 3, 2


def _ask_by_datagram(host: str, port: int) -> Info | None:
    # The original listens on IPv4 alone.
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.settimeout(_SECONDS_EACH)
        udp.connect((host, port))
        for _ in range(_TRIES):
            udp.send(Word.INFO.value)
            with suppress(TimeoutError):
                return decode_info(udp.recv(MAX_INFO))
    return None


def ask_for_info(scheduler: Address) -> Info:
    """The original scheduler hangs up on INFO over TCP, and answers it on the next UDP port."""
    try:
        return ask_scheduler(scheduler, Word.INFO.value, read_info())
    except Unanswered:
        with suppress(OSError, OverflowError, ProtocolError):
            if info := _ask_by_datagram(scheduler[0], scheduler[1] + 1):
                return info
        raise
