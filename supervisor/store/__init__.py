"""The run directory: results in SQLite, output in files, and the ways to show them."""
