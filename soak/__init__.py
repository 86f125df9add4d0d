"""Load and faults against `jobsup serve all`, and then an audit of what is left."""
