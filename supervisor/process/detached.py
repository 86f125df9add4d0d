"""Starting a server of ours that outlives the command that started it. It is not a job."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path


def start_detached(argv: Sequence[str], log: Path) -> "subprocess.Popen[bytes]":
    """It holds no terminal, pipe or directory of its starter. Its output is added to `log`."""
    flags = 0
    if sys.platform == "win32":
        flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
    with open(log, "ab") as output:
        return subprocess.Popen(
            argv,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            cwd=os.path.abspath(os.sep),
            start_new_session=True,
            creationflags=flags,
        )
