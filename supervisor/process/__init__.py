"""Running one job's process tree, behind the interface of `backend.py`."""
