"""Comparing solvers: problem formats, answers, scores and statistics. It runs no jobs."""
