"""Running things in forks of this process, since importing jobsup takes a guest ten seconds."""

import os
import pickle
import sys
import tempfile
import traceback
from importlib import import_module

from jobsup.cli.main import main


def preload(*commands):
    for name in ("app", *commands):
        import_module(f"jobsup.cli.{name}")


def jobsup(*arguments):
    """The command, in this process. Returns its exit status."""
    sys.argv = ["jobsup", *map(str, arguments)]
    try:
        main()
    except SystemExit as exit:
        return exit.code or 0
    return 0


class Fork:
    """Calls each of `steps` in a child. With `quiet`, its stdout and stderr are kept for `wait`."""

    def __init__(self, *steps, quiet=True):
        self._files = [tempfile.TemporaryFile() for _ in range(3)]  # noqa: SIM115
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                for fd in (1, 2) * quiet:
                    os.dup2(self._files[fd].fileno(), fd)
                sys.stdout, sys.stderr = (open(fd, "w", 1, closefd=False) for fd in (1, 2))  # noqa: SIM115
                pickle.dump([step() for step in steps][-1], self._files[0])
                self._files[0].flush()
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(0)

    def wait(self):
        """What the last step returned, stdout and stderr."""
        status = os.waitpid(self.pid, 0)[1]
        kept = []
        for file in self._files:
            with file:
                file.seek(0)
                kept.append(file.read())
        assert kept[0] or os.WIFSIGNALED(status), kept[2].decode()
        return pickle.loads(kept[0]) if kept[0] else None, kept[1].decode(), kept[2].decode()
