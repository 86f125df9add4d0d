"""The Windows back end: each job runs in a job object of its own, and needs no keeper."""

import sys

if sys.platform == "win32":
    from .tree import open_backend as open_backend
