"""Protocols, statistics, the leak audit, pictures and the report."""

from spdsk.evaluation.comparison import ComparisonWarning, compare
from spdsk.evaluation.results import Comparison

__all__ = ["Comparison", "ComparisonWarning", "compare"]
