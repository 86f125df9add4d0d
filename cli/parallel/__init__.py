"""`jobsup-parallel`: GNU parallel's command line, translated onto the batch."""
