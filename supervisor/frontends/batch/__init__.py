"""`jobsup run`: a batch of jobs from a command line, from stdin or from a job file."""

import logging

log = logging.getLogger("jobsup.batch")
