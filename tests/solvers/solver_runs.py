"""Results of solvers that never ran, for the scores and the report."""

from jobsup.job import Verdict
from jobsup.store.provenance import Conditions, Tool, write_provenance
from jobsup.store.record import Record

_VERDICTS = {"timeout": Verdict.CPU_LIMIT, "memout": Verdict.MEMORY_LIMIT, "error": Verdict.FAILED}


def result(tool, instance, said, seconds=1.0, expected=None, repeat=1):
    """`said` is an answer, or an outcome that has none."""
    answer = None if said in _VERDICTS else said
    outcome = "solved" if said in ("sat", "unsat") else said
    return Record(
        f"{tool}#{repeat}/{instance}",
        [tool, instance],
        _VERDICTS.get(said, Verdict.OK),
        cpu_seconds=seconds,
        wall_seconds=2 * seconds,
        tool=tool,
        instance=instance,
        answer=answer,
        expected=expected,
        outcome="wrong" if outcome == "solved" and expected not in (None, answer) else outcome,
    )


def conditions(limits=None, **changes):
    usual = {"started_at": 1e9, "finished": True, "jobsup": "0.2.0", "host": "here"}
    usual |= {"cluster": None, "cpu_model": "X1", "kernel": "Linux 6", "accounting": ["sample"]}
    usual |= {"slots": 2, "cores": 1, "pinned": True, "answer": None, "extract": []}
    usual |= {"tools": {"a": Tool(command="a {}", sha256={"a": "00" * 32})}}
    return Conditions(**usual | changes, limits={"cpu": 10} if limits is None else limits)


def with_provenance(directory, *arguments, **changes):
    write_provenance(directory, [conditions(*arguments, **changes)])
    return directory
