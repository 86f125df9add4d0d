"""What a batch prints: its jobs' output, its progress and its summary."""
