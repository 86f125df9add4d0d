"""Where the daemon and its clients meet."""

import os
import sys
from pathlib import Path

assert sys.platform != "win32"

REQUEST_PIPE = "saturnd-request-pipe"
REPLY_PIPE = "saturnd-reply-pipe"
CLIENT_LOCK = "cassini.lock"


def default_pipes_directory() -> Path:
    """What other clients have built in, whatever TMPDIR says."""
    import pwd

    try:
        user = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:  # as in a container that runs under an arbitrary id
        user = os.environ.get("USER") or str(os.getuid())
    return Path("/tmp", user, "saturnd", "pipes")
