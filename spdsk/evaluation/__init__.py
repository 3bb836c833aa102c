"""Protocols, statistics, the leak audit, pictures and the report."""

from spdsk.evaluation.audit.leaks import Audit, audit
from spdsk.evaluation.comparison import compare
from spdsk.evaluation.plots.model_plots import plot_alignment, plot_attention
from spdsk.evaluation.plots.patterns import plot_patterns, scalp_patterns
from spdsk.evaluation.plots.score_plots import (
    plot_confusion,
    plot_paired,
    plot_reliability,
    plot_scores,
    plot_subjects,
    plot_training,
)
from spdsk.evaluation.plots.view_plots import plot_views
from spdsk.evaluation.result import Comparison
from spdsk.exceptions import ComparisonWarning

__all__ = [
    "Audit",
    "Comparison",
    "ComparisonWarning",
    "audit",
    "compare",
    "plot_alignment",
    "plot_attention",
    "plot_confusion",
    "plot_paired",
    "plot_patterns",
    "plot_reliability",
    "plot_scores",
    "plot_subjects",
    "plot_training",
    "plot_views",
    "scalp_patterns",
]
