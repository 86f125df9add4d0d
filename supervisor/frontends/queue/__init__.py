"""A personal queue that survives its server. It is reached through the control socket."""
