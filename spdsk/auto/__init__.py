"""The decoders that adapt to a new person: `AutoClassifier` and `AdaptiveClassifier`."""
