"""One exchange with a daemon. It blocks, because loading Trio would take longer than the call."""

import errno
import fcntl
import os
import select
import stat
import sys
import time
from io import FileIO
from pathlib import Path

assert sys.platform != "win32"

from ...errors import JobsupError
from .paths import CLIENT_LOCK, REPLY_PIPE, REQUEST_PIPE
from .wire import MAX_REPLY, Decoder, ProtocolError, Reply, Request, encode_request, parse_reply

# Other daemons close the request pipe between two clients.
CONNECT_SECONDS = 1.0
SILENCE_SECONDS = 10.0
_RETRY_SECONDS = 0.005
_READ_BYTES = 1 << 20


def _no_daemon(directory: Path) -> JobsupError:
    return JobsupError(
        f"no daemon answers in {directory}; start one with `jobsup serve saturnd`, "
        "or name its pipes directory with -p"
    )


def _open_request_pipe(directory: Path) -> int:
    deadline = time.monotonic() + CONNECT_SECONDS
    while True:
        try:
            return os.open(directory / REQUEST_PIPE, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
        if time.monotonic() > deadline:
            raise _no_daemon(directory)
        time.sleep(_RETRY_SECONDS)


def _send(directory: Path, data: bytes) -> None:
    with FileIO(_open_request_pipe(directory), "w") as pipe:
        rest = memoryview(data)
        while rest:
            if written := pipe.write(rest):
                rest = rest[written:]
            elif not select.select([], [pipe], [], SILENCE_SECONDS)[1]:
                raise TimeoutError


def _receive(directory: Path, request: Request) -> Reply:
    decoder, received = Decoder(parse_reply(request)), 0
    with FileIO(os.open(directory / REPLY_PIPE, os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        while select.select([pipe], [], [], SILENCE_SECONDS)[0]:
            if (data := pipe.read(_READ_BYTES)) is None:
                continue  # a client that takes no lock got there first
            if not data:
                raise ProtocolError("it is cut short")
            if (received := received + len(data)) > MAX_REPLY:
                raise ProtocolError(f"it is over {MAX_REPLY >> 30} GiB")
            if (reply := decoder.feed(data)) is not None:
                return reply
    raise TimeoutError


def ask(directory: Path, request: Request) -> Reply:
    """Callers take turns, since nothing in a reply says whose it is."""
    try:
        for path in (directory / REQUEST_PIPE, directory / REPLY_PIPE):
            if not stat.S_ISFIFO(path.stat().st_mode):
                raise JobsupError(f"{path} is not a FIFO; name a daemon's pipes directory with -p")
        with FileIO(os.open(directory / CLIENT_LOCK, os.O_RDONLY | os.O_CREAT, 0o600)) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            _send(directory, encode_request(request))
            return _receive(directory, request)
    except (FileNotFoundError, BrokenPipeError):
        raise _no_daemon(directory) from None
    except TimeoutError:
        raise JobsupError(
            f"the daemon in {directory} did not answer within {SILENCE_SECONDS:g} seconds; "
            "the request may still take effect"
        ) from None
    except OSError as error:
        raise JobsupError(f"cannot use the pipes in {directory}: {error.strerror}") from None
    except ProtocolError as error:
        raise JobsupError(f"bad reply from the daemon in {directory}: {error}") from None
