"""Trials from a simulator, from your own files, or from MOABB."""

from spdsk.datasets.bridge import as_moabb, run_moabb
from spdsk.datasets.faults import LoadWarning
from spdsk.datasets.loading import load
from spdsk.datasets.simulator import simulate
from spdsk.datasets.tuning import SubjectGridSearch

__all__ = ["LoadWarning", "SubjectGridSearch", "as_moabb", "load", "run_moabb", "simulate"]
