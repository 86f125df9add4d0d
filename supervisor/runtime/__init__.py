"""Small tools on Trio that hold up when jobsup is stopped, or the host is short of something."""
