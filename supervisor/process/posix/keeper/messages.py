"""The frames between the supervisor and a keeper: a kind, a length and a body.

Both ends run the same interpreter, so a body is marshalled, except for output. `keeper.py` has the
keeper's states. A conversation goes like this, with the keeper's frames on the right:

                                    HELLO
    DEFAULTS
    RUN                             STARTED, if the request asks for it; or else REFUSED
      STOP, ALLOW_CPU, AHEAD,         output, at any time
      SUSPEND, RESUME, MEASURE        USED, for each MEASURE
                                    ENDED
    RUN, unless ENDED said that the keeper has gone on to a job that was sent ahead
"""

import marshal
import struct

HEADER = struct.Struct("=BI")
MAX_FDS = 33

# To the keeper.
DEFAULTS = 10  # Defaults
RUN = 11  # Request
STOP = 12  # Stop
AHEAD = 13  # a list of RUN bodies; the first such frame brings the eventfd that counts them
MEASURE = 14  # the job's number on this keeper, from 1
ALLOW_CPU = 15  # the seconds that the job may use from now, or None for any
SUSPEND, RESUME = 16, 17  # empty

# From the keeper. Kinds 1 and 2 carry raw stdout and stderr.
HELLO = 20  # the keeper's pid
STARTED = 21  # None
REFUSED = 22  # Refusal
USED = 24  # Used
ENDED = 25  # Report

SHUT_DOWN = "a signal reached jobsup's processes too, as when a service or the host is stopped"
"""The detail of such a job's verdict, `lost`."""
SMALL_LIMIT = 1 << 30
"""Of memory. Above it, little of the limit fits between two scans, so huge pages are allowed."""

# `typing` would add a megabyte to every keeper.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Self, dataclass_transform
else:

    def dataclass_transform(**_):
        return lambda cls: cls


@dataclass_transform(kw_only_default=True)
class Message:
    """Named fields, of which only those that were given travel."""

    def __init__(self, **fields: object) -> None:
        self.__dict__ = fields

    def encode(self) -> bytes:
        return marshal.dumps(self.__dict__)

    @classmethod
    def decode(cls, body: bytes) -> "Self":
        message = cls.__new__(cls)
        message.__dict__ = marshal.loads(body)
        return message


class Defaults(Message):
    """What jobs get from the supervisor."""

    cwd: bytes
    env: dict[bytes, bytes]
    descriptors: int
    """The soft limit on them."""
    cores: int
    cgroup: str | None
    """The folder in which each job gets a cgroup, if any."""
    oom_counter: bytes
    """The file that counts the kernel's OOM kills."""


class SandboxRules(Message):
    program: bytes
    """The seccomp filter."""
    calls: dict[str, int]
    """This machine's numbers for the system calls that the keeper needs."""
    processes: int
    writable: list[bytes]
    scopes_signals: bool
    """Whether Landlock keeps the job's signals in."""
    waits_killably: bool
    """Whether to ask that only a kill may interrupt a call that the keeper is answering."""


class Terms(Message):
    """What one job mostly has in common with the one before, and so need not be read again."""

    limits: "dict[str, Any]"
    """The fields of the job's Limits."""
    rlimits: list[tuple[int, int]]
    merge_stderr: bool


class Request(Message):
    argv: list[bytes]
    terms: bytes
    """Terms."""
    cwd: bytes | None = None
    env: dict[bytes, bytes] | None = None
    stdin: bytes | None = None
    fd_numbers: tuple[int, ...] = ()
    """What the descriptors that come with the frame are to become."""
    keeps_stdin: bool | None = None
    """If set, stdin goes through a Feed, whose record is the descriptor after those."""
    cpus: tuple[int, ...] = ()
    is_call: bool = False
    """Whether to run `call.py` in a fork, with the arguments after the first."""
    confirm: bool = False
    """Whether to send STARTED."""
    sandbox: bytes | None = None
    """SandboxRules. The Landlock ruleset is then the frame's last descriptor."""


class Refusal(Message):
    reason: str
    """Why the job has not started, for a person."""
    errno: int | None
    is_hosts: bool = False
    """Whether the cause is the host's, whatever the errno."""


class Stop(Message):
    job: int
    """Its number on this keeper, from 1."""
    at_once: bool
    """Whether to leave out, or cut short, the job's grace."""


class Used(Message):
    cpu: float
    memory: int
    peak: int
    asleep: bool | None = None
    system: float = 0.0


class Report(Message):
    stopped_for: str | None = None
    """The verdict for which the job was killed."""
    detail: str = ""
    leftovers: int = 0
    status: int | None
    """Of the first process. None if it changed its user, and could not be killed."""
    cpu: float
    wall: float
    peak: int
    floor: int
    """A peak up to this may be the keeper's own."""
    reusable: bool
    next_began: float | None
    """When the keeper went on to a job that was sent ahead."""


def frame(kind: int, body: bytes) -> bytes:
    return HEADER.pack(kind, len(body)) + body
