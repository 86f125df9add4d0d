"""From a command and its values, or from a job file, to a batch's jobs."""
