"""Trials from a simulator, from your own files, or from MOABB."""

from spdsk.datasets.faults import LoadWarning
from spdsk.datasets.loading import load
from spdsk.datasets.simulator import simulate

__all__ = ["LoadWarning", "load", "simulate"]
