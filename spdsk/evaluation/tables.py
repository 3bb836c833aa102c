"""A comparison as text and as HTML. Names from the data stay text in both."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spdsk.evaluation.metrics import METRICS

if TYPE_CHECKING:
    from spdsk.evaluation.results import Comparison

_WIDTH = 100
_MOST_SUBJECT_COLUMNS = 10
_MISSING = "-"


def printable(value: Any) -> str:
    """Text without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def number(value: float, metric: str, sign: str = "") -> str:
    """A score as it is usually quoted."""
    if np.isnan(value):
        return _MISSING
    value = round(value, 12)  # equal scores must print alike, however they were summed
    return f"{100 * value:{sign}z.2f}" if METRICS[metric].percent else f"{value:{sign}z.3f}"


def metric_label(metric: str) -> str:
    """A metric's title, with its unit."""
    return METRICS[metric].title + " (%)" * METRICS[metric].percent


def count(n: int, noun: str) -> str:
    """Such as "1 subject" or "9 subjects"."""
    return f"{n} {noun}{('es' if noun.endswith('s') else 's') * (n != 1)}"


def headline(result: Comparison) -> str:
    """What was measured, on what."""
    settings = result.settings
    facts = [
        count(len(result.scores), "subject"),
        count(len(np.unique(np.concatenate(result._cells["rows"].to_numpy()))), "trial"),
        count(len(result._run.classes), "class"),
    ]
    facts += [count(settings["repeats"], "repeat")] * (settings["repeats"] > 1)
    facts += [f"after a warm-up of {count(result.warmup, 'trial')}"] * (result.warmup > 0)
    chance = "" if np.isnan(result.chance) else f" Chance: {number(result.chance, result.metric)}."
    return f"{metric_label(result.metric)}, {settings['protocol']}: {', '.join(facts)}.{chance}"


def subject_table(result: Comparison) -> pd.DataFrame:
    """A column per subject, or a row per subject if there are many."""
    table = result.scores.map(number, metric=result.metric)
    if len(table) <= max(_MOST_SUBJECT_COLUMNS, table.shape[1]):
        table = table.T
    return table.rename_axis(index=None, columns="subject")


def summary_table(result: Comparison) -> pd.DataFrame:
    """A row per method, with its statistics."""
    rows, metric = {}, result.metric
    paired = result.tests[["difference", "rank_biserial", "p_holm"]]
    for method, row in result.summary.join(paired).iterrows():
        low, high = number(row.ci_low, metric), number(row.ci_high, metric)
        partial = 0 < row.n_subjects < len(result.scores)
        adapts = "past only" if result.settings["protocol"] == "online" else "yes"
        rows[method] = {
            "mean": number(row["mean"], metric) + "*" * partial,
            "sd": number(row["std"], metric),
            "95% CI": _MISSING if low == _MISSING else f"{low} to {high}",
            "z": _fixed(row.z, "+z.2f"),
            "diff": "baseline"
            if method == result.baseline
            else number(row.difference, metric, "+"),
            "effect": _fixed(row.rank_biserial, "+z.2f"),
            "p": "<0.001" if row.p_holm < 0.001 else _fixed(row.p_holm, ".3f"),
            "time": f"{row.seconds:.1f} s",
            "test data": adapts if row.uses_test_data else "no" if row.n_subjects else _MISSING,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _fixed(value: float, style: str) -> str:
    return _MISSING if np.isnan(value) else format(value, style)


def legend(result: Comparison) -> list[str]:
    """How to read the summary."""
    lines = []
    if len(result.summary) > 1:
        lines.append(
            f"diff, effect (rank-biserial), p (Wilcoxon, with Holm): against {result.baseline}."
        )
    lines.append("test data: whether the method adapts to unlabelled test trials.")
    if result.summary["n_subjects"].between(1, len(result.scores) - 1).any():
        lines.append("*: over fewer subjects, so not comparable with the other means.")
    if result.scores.drop(columns=list(result.failures)).isna().any(axis=None):
        lines.append("-: undefined, for a subject with one class or a method without such scores.")
    return lines


def remarks(result: Comparison) -> list[str]:
    """Failures first, then notes."""
    return [f"{method} {why}" for method, why in result.failures.items()] + result.notes


def as_text(result: Comparison) -> str:
    """For a terminal."""
    subjects, summary = (
        table.rename(index=printable, columns=printable)
        for table in (subject_table(result), summary_table(result))
    )
    parts = [
        printable(headline(result)),
        subjects.to_string(line_width=_WIDTH),
        summary.to_string(),
        "\n".join(map(printable, legend(result))),
        "\n".join(f"Note: {printable(remark)}" for remark in remarks(result)),
    ]
    return "\n\n".join(filter(None, parts))


def html_table(table: pd.DataFrame) -> str:
    """Escaped, unabridged, and out of reach of a notebook's MathJax."""
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(border=0, escape=True, classes="tex2jax_ignore mathjax_ignore")
    return f'<div style="overflow-x: auto">{html}</div>'


def as_html(result: Comparison) -> str:
    """For a notebook."""
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in remarks(result))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(result))}</b></p>'
        f"{html_table(summary_table(result))}"
        f"<p><small>{'<br>'.join(map(escape, legend(result)))}</small></p>"
        f"{html_table(subject_table(result))}{f'<ul>{notes}</ul>' * bool(notes)}</div>"
    )
