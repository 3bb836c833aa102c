"""Samples that were written or sent twice, as by a logger with overlapping buffers.

They are read once, with a warning. A copy has the values and the time of an earlier row; or only
its values, if the rate is a usual one without such rows and not with them. Rows that merely repeat
the row above, with times of their own or none, are otherwise kept, with a warning if they are many.
"""

import numpy as np

from spdsk.datasets.readers.clock import measure, usual_rate
from spdsk.preprocessing.faults import warn


def repeated_rows(signals: np.ndarray, times: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that copy an earlier one, as overlapping buffers do, and each one's original."""
    rows = np.arange(signals.shape[1])
    originals = first_equal(signals)
    copies = originals != rows
    if not copies.any():
        return rows[:0], rows[:0]
    chance = chance_of_equal(signals[:, ~copies])
    if times is not None and np.isfinite(times).any():
        # With the same time they are copies. With another, only if the rate then makes sense.
        mended = chance * len(rows) < 1 and not usual_rate(measure(times)[0])
        mended = mended and usual_rate(measure(times[~copies])[0]) is not None
        originals = originals if mended else first_equal(np.vstack([times, signals]))
        if (found := np.flatnonzero(originals != rows)).size > 30 * chance * len(rows):
            warn(f"{len(found)} rows repeat an earlier row, and were left out.")
            return found, originals[found]
    if (share := (np.diff(signals) == 0).all(axis=0).mean()) > max(0.1, 3 * chance):
        warn(
            f"{share:.0%} of its rows repeat the values of the row above, and were kept. If the "
            "logger wrote samples twice, delete them, and give the sfreq option."
        )
    return rows[:0], rows[:0]


def first_equal(table: np.ndarray) -> np.ndarray:
    """For each of the (columns, rows), the first row with the same values."""
    order = np.lexsort(table)  # stable, so the first of equal rows stays first
    with np.errstate(invalid="ignore"):
        new = np.logical_or.reduce([np.diff(column[order]) != 0 for column in table])
    firsts = np.empty_like(order)
    firsts[order] = order[np.maximum.accumulate(np.r_[0, new * np.arange(1, len(order))])]
    return firsts


def chance_of_equal(signals: np.ndarray) -> float:
    """How often two samples are equal in every channel. On a few coarse ones, they may be."""
    return float(np.prod([_chance_in_one(channel) for channel in signals]))


def _chance_in_one(channel: np.ndarray) -> float:
    """How often a channel would keep its value, judged by how often it moves by one level."""
    steps = abs(np.diff(channel))
    steps = steps[steps > 0]
    return float(np.mean(steps < 1.5 * steps.min())) if len(steps) else 1.0
