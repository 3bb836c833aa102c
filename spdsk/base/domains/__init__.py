"""What every estimator does about subjects and sessions."""
