"""The trial container, with its ids, electrodes and metadata."""

from spdsk.trials.container import Trials

__all__ = ["Trials"]
