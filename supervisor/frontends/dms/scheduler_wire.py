"""What the scheduler hears, and its answer to INFO."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from . import wire
from .address import MAX_PORT, SERVER_PORT
from .wire import ProtocolError, argument, decimal, number, read_argument, read_number, shown

MAX_INFO = 65_507
"""What a datagram holds."""


class Word(enum.Enum):
    REHO = b"REHO"
    HORE = b"HORE"
    UNME = b"UNME"
    JODO = b"JODO"
    FREE = b"FREE"
    INFO = b"INFO"


@dataclass(frozen=True, slots=True)
class Request:
    word: Word
    load: int = 0
    """The argument of JODO."""
    port: int = SERVER_PORT
    """Where the sender listens. Any but the usual one goes first, as `PORT<n>`: our extension."""


@dataclass(frozen=True, slots=True)
class ServerInfo:
    address: str
    """As REHO gives it."""
    source_port: int
    running: int
    done: int


@dataclass(frozen=True, slots=True)
class Info:
    handed_out: int
    servers: tuple[ServerInfo, ...]


def encode_request(request: Request) -> bytes:
    port = b"" if request.port == SERVER_PORT else argument(b"PORT") + number(request.port)
    load = number(request.load) if request.word is Word.JODO else b""
    return port + argument(request.word.value) + load


def _read_word() -> wire.Parser[bytes]:
    """The original scheduler wants a length before each word, and its protocol text does not."""
    if (word := (yield 4)) != b"0000":
        return word
    if (rest := (yield 4)) != b"0004":
        raise ProtocolError(f"a command word has the length {shown(word + rest)}")
    return (yield 4)


def read_request() -> wire.Parser[Request]:
    port = SERVER_PORT
    if (spelling := (yield from _read_word())) == b"PORT":
        if not 0 < (port := (yield from read_number("the port"))) <= MAX_PORT:
            raise ProtocolError(f"there is no port {port}")
        spelling = yield from _read_word()
    try:
        word = Word(spelling)
    except ValueError:
        raise ProtocolError(f"there is no command {shown(spelling)}") from None
    load = (yield from read_number("the load")) if word is Word.JODO else 0
    return Request(word, load, port)


def encode_info(info: Info) -> bytes:
    servers = (f"{s.address};{s.source_port};{s.running};{s.done}" for s in info.servers)
    return "/".join(["info", str(info.handed_out), *servers]).encode()


def decode_info(data: bytes) -> Info:
    opening, _, rest = data.partition(b"/")
    if opening != b"info":
        raise ProtocolError(f"the answer to INFO is {shown(data)}")
    total, *entries = rest.removesuffix(b"/").split(b"/")
    servers = []
    for entry in entries:
        address, *counts = entry.split(b";")
        if len(counts) != 3 or not (address.isascii() and address.decode().isprintable()):
            raise ProtocolError(f"a server's entry is {shown(entry)}")
        servers.append(ServerInfo(address.decode(), *(decimal(n, "a count") for n in counts)))
    return Info(decimal(total, "the total"), tuple(servers))


def read_info() -> wire.Parser[Info]:
    """Over TCP, the answer is an argument."""
    return decode_info((yield from read_argument("the answer to INFO", MAX_INFO)))
