"""The run directory: results in SQLite, and output in files."""
