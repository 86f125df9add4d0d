"""The fault sweep: run a small scenario, fail its Nth system call of one kind, and check."""
