"""A job's life in a batch or in the personal queue: dependencies, retries and recording."""
