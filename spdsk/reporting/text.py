"""Users' text, made safe for a terminal, a page and a spreadsheet."""

import csv
from typing import Any

import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@")
_LATEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "²": r"\textsuperscript{2}",
    # In braces these form no ligature or shorthand, and are no argument of the line break before.
    **{character: f"{{{character}}}" for character in '`"[]*'},
}


def printable(value: Any) -> str:
    """Text without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def count(n: int, noun: str) -> str:
    """Such as "1 subject" or "9 subjects"."""
    return f"{n} {noun}{('es' if noun.endswith(('s', 'sh')) else 's') * (n != 1)}"


def html_table(table: pd.DataFrame) -> str:
    """Escaped, unabridged, and out of reach of a notebook's MathJax."""
    with pd.option_context("display.max_colwidth", None):
        html = table.to_html(border=0, escape=True, classes="tex2jax_ignore mathjax_ignore")
    return f'<div style="overflow-x: auto">{html}</div>'


def latex_text(value: Any) -> str:
    """Text that LaTeX prints and never runs."""
    return printable(value).translate(str.maketrans(_LATEX)).replace("--", "-{}-{}")


def csv_table(table: pd.DataFrame) -> str:
    """The columns of a table, without its index."""

    def inert(value: Any) -> Any:
        """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
        if not isinstance(value, str):
            return value
        text = printable(value)
        return "'" * text.lstrip().startswith(_FORMULA_STARTS) + text

    columns = [
        column if pd.api.types.is_numeric_dtype(column) else column.map(inert)
        for _, column in table.items()
    ]
    safe = pd.concat(columns, axis=1).rename(columns=inert)
    return safe.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
