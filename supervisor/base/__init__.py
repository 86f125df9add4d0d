"""Small tools that know nothing of Trio or of jobs."""
