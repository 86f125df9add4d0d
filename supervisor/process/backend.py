"""The back end of this operating system."""

import sys

if sys.platform == "win32":
    from .windows.tree import open_backend as open_backend
else:
    from .posix.backend import open_backend as open_backend
