"""Rows of a table that are no samples: a spreadsheet's totals.

They are left out with a warning: sums of the 16 or more rows above, and sums, means, minima or
maxima among the 8 rows at either end. A row must match in every channel.
"""

import numpy as np

from spdsk.preprocessing.faults import some, warn

_FEWEST_SUMMED = 16
_LAST_ROWS = 8


def summary_rows(signals: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Which rows hold, in every channel, the total or another summary of the samples.

    They are looked for at both ends, and as subtotals in between.
    """
    n_rows = signals.shape[1]
    found = np.zeros(n_rows, dtype=bool)
    if n_rows <= _FEWEST_SUMMED:
        return found
    values = np.where(np.isfinite(signals), signals, 0.0)
    steps = abs(np.diff(values[:, :4096]))
    # A match this close in every channel is no chance. One channel needs a closer one.
    slack = np.median(steps, axis=1) * (0.02 if len(values) > 2 else 0.002)
    if not slack.any():
        return found
    slack += 1e-9 * abs(values).max(axis=1)
    found |= _subtotals(values, slack)
    for rows in (np.flatnonzero(~found), np.flatnonzero(~found)[::-1]):
        for count in range(min(_LAST_ROWS, len(rows) - _FEWEST_SUMMED), 0, -1):
            body, ending = values[:, rows[:-count]], values[:, rows[-count:]]
            summaries = np.c_[body.sum(1), body.mean(1), body.min(1), body.max(1)]
            close = abs(ending[:, :, None] - summaries[:, None]) <= slack[:, None, None]
            if close.all(axis=0).any(axis=1)[0] and not found[rows[-count:]].any():
                found[rows[-count:]] = True  # what follows a summary is more of them
                break
    if found.any():
        warn(
            f"The lines {some(lines[found], 5)} hold totals or other summaries of the samples, and "
            "were left out."
        )
    return found


def _subtotals(values: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Rows that are the sum of all rows since the last such row."""
    sums = np.cumsum(values, axis=1)
    excess = sums - 2 * values  # at a subtotal, this is the running sum at the one before
    found, start = np.zeros(values.shape[1], dtype=bool), 0
    size = 5 * np.median(abs(values), axis=1, keepdims=True)
    suspects = np.flatnonzero((abs(values) > size).any(axis=0))
    while len(suspects := suspects[suspects >= start + _FEWEST_SUMMED]):
        base = sums[:, start - 1 : start] if start else 0.0
        matches = (abs(excess[:, suspects] - base) <= slack[:, None]).all(axis=0)
        if not matches.any():
            break
        start = suspects[matches.argmax()] + 1
        found[start - 1] = True
    return found
