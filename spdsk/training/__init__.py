"""The skorch base that every network shares."""

from spdsk.training.wrapper import NetClassifier

__all__ = ["NetClassifier"]
