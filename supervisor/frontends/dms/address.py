"""HOST[:PORT], as people write it and as the scheduler hands it out."""

from ...errors import InputError

LOOPBACK = "127.0.0.1"
SERVER_PORT = 50007
SCHEDULER_PORT = 50008
SCHEDULER_VARIABLE = "JOBSUP_DMS_SCHEDULER"
MAX_PORT = 65535

Address = tuple[str, int]


def parse_address(text: str, default_port: int, what: str) -> Address:
    """An IPv6 address needs brackets before a port. `what` names the text in the error."""
    host, port = text, str(default_port)
    if text.startswith("[") and text.endswith("]"):
        host = text[1:-1]
    elif text.startswith("[") and "]:" in text:
        host, _, port = text[1:].partition("]:")
    elif text.count(":") == 1:
        host, _, port = text.partition(":")
    plain = text.isascii() and all(char.isalnum() or char in ".-_:%" for char in host)
    if not (host and plain and port.isdigit() and len(port) < 6 and 0 < int(port) <= MAX_PORT):
        raise InputError(f"{what} is {text!a}; write HOST or HOST:PORT")
    return host, int(port)


def format_address(address: Address, default_port: int | None = None) -> str:
    host, port = address
    if port == default_port:
        return host
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
