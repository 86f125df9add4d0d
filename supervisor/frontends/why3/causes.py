"""Why a prover's time was saved or spent, and what would change that."""

import enum


class Cause(enum.Enum):
    """Each is its words for a person, and the option that would change it. Names are stored."""

    HIT = "its answer was reused", None
    FAILURE_HIT = "its failure was reused", None
    NEW = "its answer was not in the cache, and is now", None
    CHECK = "a hit was proved again", "--cache-check"
    PROGRAM = "jobsup does not know it", "--cache-prover"
    ARGUMENTS = "jobsup does not know its arguments", "--cache-prover"
    WRAPPER = "it is a script or a wrapper", "--cache-prover"
    FILES = "it is not given exactly one file", None
    TASK = "a task may use other files, or has text that provers read differently", None
    UNREADABLE = "it or its task could not be read", None
    FAILURE = "it gave up, or ran out of time", "--cache-failures"
    LOAD = "it failed while it was short of CPU time", "--jobs"
    TROUBLE = "it crashed, ran out of memory, or gave no answer that jobsup can read", None
    STOPPED = "it was interrupted or lost", None
    CHANGED = "it or its task changed meanwhile", None
    OUTPUT = "its output is too large to keep, or is not text", None
    NOT_WRITTEN = "there was no cache to write to", "--cache"

    def __init__(self, words: str, option: str | None) -> None:
        self.words = words
        self.option = option


class Unfit(Exception):
    """The job may depend on more than its task, so it has no key."""

    def __init__(self, cause: Cause, detail: str = "") -> None:
        super().__init__((detail or cause.words) + (f"; see {cause.option}" * bool(cause.option)))
        self.cause = cause
