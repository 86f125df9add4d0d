"""The scheduler's table of compile servers, and the choice among them. No I/O."""

from __future__ import annotations

from dataclasses import dataclass

from .address import SERVER_PORT, Address, format_address
from .scheduler_wire import Info, ServerInfo

# So many still fit in the one datagram that answers INFO.
MAX_SERVERS = 512


@dataclass(slots=True)
class Member:
    address: Address
    source_port: int
    joined: float
    answered: bool = False
    """Whether its port has ever accepted a connection from the scheduler."""
    takes_probes: bool = False
    """Whether it is known to be jobsup's. The original counts an empty connection as a job."""
    load: int = 0
    done: int = 0
    last_turn: int = 0

    @property
    def name(self) -> str:
        return format_address(self.address, SERVER_PORT)


class Farm:
    def __init__(self) -> None:
        self.members: dict[Address, Member] = {}
        self._turns = 0
        self.handed_out = 0

    def join(self, address: Address, source_port: int, now: float) -> Member | None:
        """The new member, or None if it is one already or there is no room."""
        if address in self.members or len(self.members) == MAX_SERVERS:
            return None
        member = self.members[address] = Member(address, source_port, now)
        member.takes_probes = address[1] != SERVER_PORT
        return member

    def remove(self, member: Member) -> bool:
        """False if it had gone already, even if another has since taken its address."""
        present = self.members.get(member.address) is member
        if present:
            del self.members[member.address]
        return present

    def reserve(self) -> Member | None:
        """Add a job to the least loaded member. Equals take turns."""
        if not self.members:
            return None
        member = min(self.members.values(), key=lambda member: (member.load, member.last_turn))
        self._turns += 1
        member.load += 1
        member.last_turn = self._turns
        return member

    def info(self) -> Info:
        servers = (ServerInfo(m.name, m.source_port, m.load, m.done) for m in self.members.values())
        return Info(self.handed_out, tuple(servers))
