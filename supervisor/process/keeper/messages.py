"""The frames between the supervisor and a keeper: a kind, a length and a body.

Both ends run the same interpreter, so bodies are marshalled tuples, except for output.
"""

import struct

HEADER = struct.Struct("=BI")
MAX_FDS = 32

# To the keeper.
DEFAULTS = 10  # (cwd, env) for jobs that give none
RUN = 11  # (argv, cwd, env, stdin, fd numbers, rlimits, output limit, merge, confirm, sandbox)
STOP = 12  # (the job's number on this keeper, its age in seconds before which it may live on)
AHEAD = 13  # a list of RUN bodies; the first such frame brings the eventfd that counts them

# From the keeper. Kinds 1 and 2 carry raw stdout and stderr.
HELLO = 20  # the keeper's pid
STARTED = 21  # None
REFUSED = 22  # why the job could not start
ENDED = 23  # (how, wait status, cpu, wall, peak memory, memory floor, keeper is reusable,
#   when it began the next job or None)

# How a job ended.
BY_ITSELF, BY_REQUEST, BY_OUTPUT = range(3)


def frame(kind: int, body: bytes) -> bytes:
    return HEADER.pack(kind, len(body)) + body
