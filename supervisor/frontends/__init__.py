"""The protocols. Each is a child task that feeds the queue, and imports no other."""
