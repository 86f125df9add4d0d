"""`jobsup benchexec`: BenchExec's own command, with jobsup as its executor."""
