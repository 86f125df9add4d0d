"""The options that `jobsup run` and `jobsup submit` share: how each job is run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ..base.settings import FACTOR, VERDICTS, setting
from ..base.shell import check_shell
from ..base.units import parse_amounts
from ..errors import InputError
from ..job import NOT_FAILURES, Limits, Verdict


@dataclass(frozen=True, kw_only=True)
class JobOptions:
    shell: bool = setting(False, "--shell", "Run the command in a shell.")
    shell_program: str | None = setting(
        None, "--shell-program", "Use this shell, such as bash. Implies --shell.", metavar="NAME"
    )
    limits: Limits = field(default_factory=Limits)
    retries: int = setting(
        0, "--retries", "Try a job that is not ok up to N more times.", metavar="N", least=0
    )
    retry_on: Sequence[str] = setting(
        (), "--retry-on", "Retry only these, such as memory-limit,lost.", quantity=VERDICTS
    )
    grow: float | None = setting(
        None, "--grow", "For a retry, multiply the limit that was reached.", quantity=FACTOR
    )
    cores: int = setting(1, "--cores", "Each job takes N of the -j slots.", metavar="N", least=1)
    needs: Sequence[str] = setting(
        (), "--needs", "Each job holds this, such as gpu=0.5. Repeatable.", metavar="NAME=AMOUNT"
    )
    sandbox: bool = setting(
        False, "--sandbox", "Let jobs read only their directory, and write only TMPDIR."
    )
    sandbox_read: Sequence[str] = setting(
        (), "--sandbox-read", "Also let jobs read PATH. Repeatable.", metavar="PATH"
    )
    sandbox_write: Sequence[str] = setting(
        (), "--sandbox-write", "Also let jobs change PATH. Repeatable.", metavar="PATH"
    )

    @property
    def named_needs(self) -> dict[str, float]:
        return parse_amounts(self.needs, "--needs")

    def check_retrying(self, *, may_retry: bool, also: Collection[str] = ()) -> None:
        """`also` has what --retry-on takes besides verdicts."""
        known = [*(each for each in Verdict if each not in NOT_FAILURES), *also]
        if unknown := [each for each in self.retry_on if each not in known]:
            raise InputError(f'--retry-on has "{unknown[0]}"; choose among {", ".join(known)}')
        if (self.retry_on or self.grow) and not may_retry:
            raise InputError("--retry-on and --grow shape retries, and none is asked for")

    def __post_init__(self) -> None:
        parse_amounts(self.needs, "--needs")
        if self.shell_program is not None:
            check_shell(self.shell_program)
            object.__setattr__(self, "shell", True)
        if (self.sandbox_read or self.sandbox_write) and not self.sandbox:
            raise InputError("--sandbox-read and --sandbox-write widen a sandbox; add --sandbox")
