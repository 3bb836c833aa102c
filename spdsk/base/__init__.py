"""The bases of every estimator."""
