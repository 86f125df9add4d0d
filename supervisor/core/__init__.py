"""The Supervisor: its nursery, the queue, the slots, and a cancel scope per job."""
