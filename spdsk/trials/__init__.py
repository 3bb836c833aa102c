"""The trial container, domain ids, and all input validation."""

from spdsk.trials.container import Trials

__all__ = ["Trials"]
