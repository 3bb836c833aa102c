"""Whole comparisons by name, as plain data: a file for each paper, and one for MOABB."""
