"""`jobsup bench`: every tool on every instance, as a batch, and then their scores."""
