"""Run the folds of a comparison, and keep their outcomes."""
