"""The checks that every estimator makes of its trials, labels, weights and sizes."""
