"""Pictures of comparisons and of fitted models."""
