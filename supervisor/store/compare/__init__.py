"""Comparing solvers: their scores, wrong answers and disagreements, from run directories."""
