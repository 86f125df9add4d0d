"""The warden and its keepers: small processes that start, limit, reap and account for jobs.

They run under `python -I -S` with this folder as a top-level package, so they import only the
standard library and each other, and on macOS psutil. Each import makes every keeper larger.
"""
