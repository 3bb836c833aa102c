"""`AnyMontage` and its parts: train on some caps, and predict on another."""
