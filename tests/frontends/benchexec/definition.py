"""A BenchExec definition for z3 with task files, and reading its results."""

import bz2
from pathlib import Path
from xml.etree import ElementTree

PIGEONS = [f"p{number}" for number in range(20)]
PROBLEMS = {
    "sat": "(check-sat)",
    "unsat": "(assert false)(check-sat)",
    "mislabelled": "(assert false)(check-sat)",
    "broken": "(assert",
    "slow": "".join(f"(declare-const {p} Int)(assert (< 0 {p} 20))" for p in PIGEONS)
    + f"(assert (distinct {' '.join(PIGEONS)}))(check-sat)",
    "large": "(declare-const x (_ BitVec 9000))(declare-const y (_ BitVec 9000))"
    "(assert (= (bvmul x y) (bvadd x y (_ bv1 9000))))(check-sat)",
}
TASK = """format_version: '2.0'
input_files: {name}.smt2
properties:
  - property_file: sat.prp
    expected_verdict: {verdict}
"""


def write_definition(folder, seconds=1, more=""):
    """`large` has a definition of its own, so that it has the time to run out of memory."""
    for name, text in PROBLEMS.items():
        Path(folder, f"{name}.smt2").write_text(text)
        verdict = str(name in ("sat", "mislabelled")).lower()
        Path(folder, f"{name}.yml").write_text(TASK.format(name=name, verdict=verdict))
    Path(folder, "sat.prp").write_text("sat\n")
    for name, limit, tasks in (
        ("small", seconds, "<include>*.yml</include><exclude>large.yml</exclude>"),
        ("large", 120, "<include>large.yml</include>"),
    ):
        Path(folder, f"{name}.xml").write_text(
            f'<benchmark tool="z3" timelimit="{limit}s" memlimit="100MB" {more}>'
            f"<rundefinition/><tasks>{tasks}<propertyfile>sat.prp</propertyfile></tasks></benchmark>"
        )
    return ["small.xml", "large.xml"]


def read_results(folder):
    """The root of each file, and each task's columns by its name."""
    paths = sorted(Path(folder).glob("*.xml.bz2"))
    roots = [ElementTree.fromstring(bz2.decompress(path.read_bytes())) for path in paths]
    return roots, {
        Path(run.get("name")).stem: {each.get("title"): each.get("value") for each in run}
        for root in roots
        for run in root.iter("run")
    }
