"""The Windows back end: each job runs in a job object of its own, and needs no keeper."""
