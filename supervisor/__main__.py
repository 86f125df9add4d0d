"""`python -m jobsup`, the same as the `jobsup` command."""

from .cli.main import main

main()
