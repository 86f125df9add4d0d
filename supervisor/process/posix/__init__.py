"""The POSIX back end: each job runs under a keeper, which is then kept for the next."""
