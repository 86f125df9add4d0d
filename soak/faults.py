"""Clients that vanish, stall or talk nonsense, and other mishaps. Each function is one round."""

import signal
import socket
import time
from contextlib import ExitStack, suppress

import psutil

from jobsup.frontends.saturnd.pipes import SILENCE_SECONDS
from tests.frontends.dms import peers
from tests.frontends.turingarena.arena import ADD_IN_C
from tests.frontends.xsnap.parents import RUNAWAY
from tests.support import PATIENCE

from .clients import SCHEDULER_PORT, SERVER_PORT, problem


def _messages(soak):
    """For each socket: real work to walk away from, and a message over its size limit."""
    folder, host = soak.folder, soak.server.host
    jobs = f"run;1;0;0;sleep;{soak.marker}\n" + "run;2;0;0;echo;unread\n" * 50
    compilation = peers.request("gcc -c a.c", {"a.c": "int a;"})
    return [
        (str(folder / "why3.sock"), jobs.encode(), b"x" * (5 << 20)),
        (
            str(folder / "xsnap.sock"),
            b"%d:e%b," % (len(RUNAWAY) + 1, RUNAWAY.encode()),
            b"9" * 12 + b":",
        ),
        (str(folder / "control"), b'{"command": "drain"}\n', b"x" * (17 << 20)),
        ((host, SERVER_PORT), compilation, b"COMPffffffff" + b"x" * 99),
        ((host, SCHEDULER_PORT), peers.arg("REHO"), b"ffffffff" + b"x" * 99),
    ]


def abuse_a_socket(soak, random):
    address, work, oversized = random.choice(_messages(soak))
    kind, data = random.choice(
        [
            ("clients that vanished", work),
            ("clients that stalled", work[: random.randrange(len(work))]),
            ("malformed messages", random.randbytes(200) + b"\n"),
            ("oversized messages", oversized),
        ]
    )
    with socket.socket(
        socket.AF_UNIX if isinstance(address, str) else socket.AF_INET
    ) as connection:
        connection.settimeout(4 * PATIENCE)
        connection.connect(address)
        with suppress(ConnectionError):
            connection.sendall(data)
        time.sleep(random.choice([0, 0.02, 0.5]))
    soak.count(kind)


def abuse_saturnd(soak, random):
    oversized = b"CR" + bytes(13) + b"\0\0\0\1\xff\xff\xff\xff"
    with soak.pipes_turn:
        request = random.choice([b"??", b"CR\0\0", b"LS", oversized])
        (soak.folder / "pipes/saturnd-request-pipe").write_bytes(request)
        # Nothing in the protocol keeps half a request apart from one that follows at once.
        time.sleep(4 * SILENCE_SECONDS)
    soak.count("malformed messages")


def abuse_turingarena(soak, random):
    words = random.choice([b"", b"request\ncall\nadd\n2\n0\n", b"nonsense\n", b"9" * 5000 + b"\n"])
    with soak.arena_turn, problem(soak).connect(ADD_IN_C) as lines, suppress(BrokenPipeError):
        lines.downward.write(words)
    soak.count("clients that vanished")


def resize(soak, random):
    soak.server.ask("parallel", count=random.choice([1, 2, 2, 3, 4, 8, 16]))
    soak.server.ask("status")
    soak.count("changes of parallelism")


def stop_and_continue(soak, random):
    # A cassini client gives up on a daemon that is silent.
    with soak.pipes_turn:
        soak.process.send_signal(random.choice([signal.SIGSTOP, signal.SIGTSTP]))
        time.sleep(random.choice([0.05, 0.5, 1.5]))
        soak.process.send_signal(signal.SIGCONT)
    soak.count("stops of the server")


def use_up_descriptors(soak, random):
    with ExitStack() as crowd:
        for _ in range(300):
            connection = crowd.enter_context(socket.socket(socket.AF_UNIX))
            connection.connect(str(soak.folder / "why3.sock"))
        time.sleep(random.uniform(0.2, 1))
    soak.count("crowds of more connections than descriptors")


def kill_a_keeper(soak, random):
    with suppress(psutil.Error):
        if keepers := soak.keepers():
            soak.kills.append(time.monotonic())
            random.choice(keepers).kill()
            soak.count("keepers killed")
