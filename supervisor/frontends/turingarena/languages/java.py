"""Submissions in Java."""

from pathlib import Path

from ....job import Limits
from .language import Command, Language, find_program, installed_command

# Few threads whatever the machine, and no statistics file in /tmp.
_JVM = ("-XX:+UseSerialGC", "-XX:-UsePerfData", "-XX:ActiveProcessorCount=1")
# What a JVM holds beside its heap. The heap must fill, and be collected, before the limit is met.
_BESIDE_HEAP = 48 << 20
# The JVM does not start with a smaller heap.
_SMALLEST_HEAP = 8 << 20


def _compile() -> Command:
    return installed_command(
        find_program("javac", "Java"),
        *(f"-J{option}" for option in (*_JVM, "-XX:TieredStopAtLevel=1")),
        *("-encoding", "UTF-8", "-proc:none", "-d", "."),
        *("Solution.java", "Skeleton.java", "JobsupLink.java"),
    )


def _run(build: Path, limits: Limits) -> Command:
    # The `java` on the path may be older than the compiler.
    beside = Path(find_program("javac", "Java")).resolve().with_name("java")
    heap = []
    if limits.memory:
        heap = [f"-Xmx{max(limits.memory - _BESIDE_HEAP, _SMALLEST_HEAP) >> 20}m"]
    return installed_command(
        str(beside) if beside.exists() else find_program("java", "Java"),
        *(*_JVM, *heap, "-Xss256m", "--add-opens=java.base/java.io=ALL-UNNAMED"),
        *("-cp", str(build), "JobsupLink"),
    )


JAVA = Language(
    name="Java",
    extensions=(".java",),
    source_name="Solution.java",
    skeleton={"Skeleton.java": "Skeleton.java.j2", "JobsupLink.java": "JobsupLink.java.j2"},
    compile=_compile,
    products=("*.class",),
    run=_run,
)
