"""The options that `jobsup run` and `jobsup submit` share: how each job is run."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..base.settings import setting
from ..base.shell import check_shell
from ..errors import InputError
from ..job import Limits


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
    sandbox: bool = setting(
        False, "--sandbox", "Let jobs read only their directory, and write only TMPDIR."
    )
    sandbox_read: Sequence[str] = setting(
        (), "--sandbox-read", "Also let jobs read PATH. Repeatable.", metavar="PATH"
    )
    sandbox_write: Sequence[str] = setting(
        (), "--sandbox-write", "Also let jobs change PATH. Repeatable.", metavar="PATH"
    )

    def __post_init__(self) -> None:
        if self.shell_program is not None:
            check_shell(self.shell_program)
            object.__setattr__(self, "shell", True)
        if (self.sandbox_read or self.sandbox_write) and not self.sandbox:
            raise InputError("--sandbox-read and --sandbox-write widen a sandbox; add --sandbox")
