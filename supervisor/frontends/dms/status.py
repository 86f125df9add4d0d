"""Asking a scheduler what its servers are doing."""

from .address import SCHEDULER_PORT, SERVER_PORT, format_address, parse_address
from .client import ask_scheduler
from .scheduler_wire import read_info
from .wire import INFO


def farm_status(scheduler: str) -> tuple[int, list[tuple[str, int, int]]]:
    """How many jobs have been handed out, and each server's HOST:PORT, load and finished jobs."""
    address = parse_address(scheduler, SCHEDULER_PORT, "the scheduler's address")
    info = ask_scheduler(address, INFO, read_info())
    return info.handed_out, [
        (format_address(parse_address(s.address, SERVER_PORT, "a server")), s.running, s.done)
        for s in info.servers
    ]
