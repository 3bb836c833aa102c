"""Trials from a simulator, from your own files, or from MOABB."""

from spdsk.datasets.loading import load
from spdsk.datasets.moabb.bridge import as_moabb, run_moabb
from spdsk.datasets.simulation.recordings import simulate_recordings
from spdsk.datasets.simulation.simulator import simulate
from spdsk.exceptions import LoadWarning
from spdsk.model_selection.search import SubjectGridSearch

__all__ = [
    "LoadWarning",
    "SubjectGridSearch",
    "as_moabb",
    "load",
    "run_moabb",
    "simulate",
    "simulate_recordings",
]
