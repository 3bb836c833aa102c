"""Findings as text, HTML and LaTeX. Names from the data stay text in each."""

import textwrap
from html import escape

import numpy as np
import pandas as pd

from spdsk.reporting.findings import MISSING, Findings, SuiteSummary
from spdsk.reporting.text import html_table, latex_text, printable

_WIDTH = 100
_MOST_SUBJECT_COLUMNS = 10


def headline(found: Findings) -> str:
    """What was measured, on what."""
    chance = "" if np.isnan(found.chance) else f" Chance: {found.scale.number(found.chance)}."
    return f"{found.scale.label}, {found.protocol}: {', '.join(found.facts)}.{chance}"


def subject_table(found: Findings) -> pd.DataFrame:
    """A column per subject, or a row per subject if there are many."""
    table = found.scores.map(found.subject_scale.number)
    if len(table) <= max(_MOST_SUBJECT_COLUMNS, table.shape[1]):
        table = table.T
    return table.rename_axis(index=None, columns="subject")


def summary_table(found: Findings) -> pd.DataFrame:
    """A row per method, with its statistics."""
    rows, number = {}, found.scale.number
    paired = found.tests[["difference", "rank_biserial", "p_holm"]]
    for method, row in found.summary.join(paired).iterrows():
        low, high = number(row.ci_low), number(row.ci_high)
        partial = 0 < row.n_subjects < len(found.scores)
        adapts = "past only" if found.protocol == "online" else "yes"
        rows[method] = {
            "mean": number(row["mean"]) + "*" * partial,
            "sd": number(row["std"]),
            "95% CI": MISSING if low == MISSING else f"{low} to {high}",
            "z": _fixed(row.z, "+z.2f"),
            "diff": "baseline" if method == found.baseline else number(row.difference, "+"),
            "win/tie/loss": _tally(found, method),
            "effect": _fixed(row.rank_biserial, "+z.2f"),
            "p": _p_value(row.p_holm),
            "p chance": _p_value(row.get("p_chance", np.nan)),
            "time": f"{row.seconds:.1f} s",
            "test data": adapts if row.uses_test_data else "no" if row.n_subjects else MISSING,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    if found.per_person:
        return table.drop(columns=["sd", "z", "effect"]).rename(columns={"mean": "score"})
    return table.drop(columns="p chance")


def _tally(found: Findings, method: str) -> str:
    if method == found.baseline or not found.tests.loc[method, "n_subjects"]:
        return MISSING
    return "/".join(str(found.tests.loc[method, name]) for name in ("wins", "ties", "losses"))


def _p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else _fixed(value, ".3f")


def _fixed(value: float, style: str) -> str:
    return MISSING if np.isnan(value) else format(value, style)


def legend(found: Findings) -> list[str]:
    """How to read the summary."""
    lines = []
    if found.per_person:
        lines += [
            f"By subject: {found.subject_scale.label}, from the person's pooled trials.",
            "score: over people. p chance: a one-sided test that permutes the people's labels.",
        ]
    if len(found.summary) > 1:
        columns = "diff" if found.per_person else "diff, effect (rank-biserial)"
        lines.append(f"{columns}, p ({found.test}, with Holm): against {found.baseline}.")
        lines.append("win/tie/loss: the subjects on whom the method is better, equal and worse.")
    lines.append("test data: whether the method adapts to unlabelled test trials.")
    if found.summary["n_subjects"].between(1, len(found.scores) - 1).any():
        lines.append("*: over fewer subjects, so not comparable with the other means.")
    if found.scores.drop(columns=list(found.failures)).isna().any(axis=None):
        lines.append("-: undefined, for a subject with one class or a method without such scores.")
    return lines


def remarks(found: Findings) -> list[str]:
    """Failures first, then notes."""
    return [f"{method} {why}" for method, why in found.failures.items()] + found.notes


def suite_as_text(suite: SuiteSummary) -> str:
    """For a terminal."""

    def wrapped(line: str) -> str:
        return textwrap.fill(printable(line), _WIDTH, initial_indent="  ", subsequent_indent="    ")

    lines = [f"{suite.title}:", *map(wrapped, suite.lines)]
    if suite.table is not None:
        table = suite.table.rename(index=printable).to_string()
        lines += ["", textwrap.indent(table, "  "), wrapped(suite.caption)]
    return "\n".join(lines)


def suite_as_html(suite: SuiteSummary) -> str:
    """For a notebook or the report, under the title."""
    parts = [f"<p>{'<br>'.join(map(escape, suite.lines))}</p>"]
    if suite.table is not None:
        parts += [html_table(suite.table), f"<p><small>{escape(suite.caption)}</small></p>"]
    return "".join(parts)


def as_text(found: Findings, verdict: list[str]) -> str:
    """For a terminal."""
    subjects, summary = (
        table.rename(index=printable, columns=printable)
        for table in (subject_table(found), summary_table(found))
    )
    in_short = printable(" ".join(["In short:", *verdict]))
    parts = [
        printable(headline(found)),
        subjects.to_string(line_width=_WIDTH),
        summary.to_string(),
        "\n".join(map(printable, legend(found))),
        # No line of it starts with a method's name, as a row of the table does.
        textwrap.fill(in_short, _WIDTH, subsequent_indent="  ", break_on_hyphens=False),
        found.suite and suite_as_text(found.suite),
        "\n".join(f"Note: {printable(remark)}" for remark in remarks(found)),
    ]
    return "\n\n".join(filter(None, parts))


def as_html(found: Findings, verdict: list[str]) -> str:
    """For a notebook."""
    notes = "".join(f"<li>{escape(remark)}</li>" for remark in remarks(found))
    suite = ""
    if found.suite is not None:
        suite = f"<p><b>{escape(found.suite.title)}</b></p>{suite_as_html(found.suite)}"
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(found))}</b></p>'
        f"<p>{escape(' '.join(verdict))}</p>{html_table(summary_table(found))}"
        f"<p><small>{'<br>'.join(map(escape, legend(found)))}</small></p>"
        f"{html_table(subject_table(found))}{suite}{f'<ul>{notes}</ul>' * bool(notes)}</div>"
    )


def as_latex(found: Findings) -> str:
    """The summary as a table that needs no package."""
    table = summary_table(found).drop(columns="time")

    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def cell(text: str) -> str:
        return "--" if text == MISSING else latex_text(text).replace("-", "$-$")

    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{latex_text(' '.join([headline(found), *legend(found)]))}}}",
        rf"\begin{{tabular}}{{l{'r' * table.shape[1]}}}",
        r"\hline",
        row(["method", *map(latex_text, table.columns)]),
        r"\hline",
        *(row([latex_text(name), *map(cell, cells)]) for name, *cells in table.itertuples()),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
