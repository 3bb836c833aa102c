"""`check_estimator` and its checks."""
