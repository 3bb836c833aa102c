"""The estimators that train the models of `spdsk.nn`, and the base for your own."""

from spdsk.networks.training.signals import SignalNetwork

__all__ = ["SignalNetwork"]
