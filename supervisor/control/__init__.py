"""The control socket that every running supervisor has, and its client."""
