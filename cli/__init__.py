"""The `jobsup` command line: a file for each command or group of commands, and no logic."""
