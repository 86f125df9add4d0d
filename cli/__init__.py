"""The `jobsup` command line: one file per command, and no logic."""
