"""Trials from a simulator, from your own files, or from MOABB."""

from spdsk.datasets.simulator import simulate

__all__ = ["simulate"]
