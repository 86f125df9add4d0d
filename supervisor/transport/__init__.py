"""Unix sockets, FIFOs, TCP and Windows named pipes, as streams."""
