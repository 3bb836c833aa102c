"""Events that a table writes on rows of their own.

Such an event belongs to the next sample. It is placed by its time instead if that is over a second
away, or in a gap.
"""

from typing import Any, NamedTuple

import numpy as np

from spdsk.datasets.readers.clock import gaps_with_events, place_events, smooth_times
from spdsk.datasets.readers.samples import add_events

_MOST_APART = 1.0  # seconds between an event's time and that of the rows around it


class Events(NamedTuple):
    lines: np.ndarray
    times: np.ndarray  # in the unit of the time column; NaN if there is none
    texts: np.ndarray


def annotate(
    raw: Any, events: Events, lines: np.ndarray, times: np.ndarray, gaps: np.ndarray
) -> None:
    """Mark each event on the next sample, unless its time says that it came elsewhere.

    ``lines`` and ``times`` are those of the samples.
    """
    samples, lost_in = np.searchsorted(lines, events.lines), gaps[:0]
    known, sfreq = np.flatnonzero(np.isfinite(times)), raw.info["sfreq"]
    if len(samples) and len(known) > len(gaps) + 1:
        times = np.interp(np.arange(len(times)), known, times[known])
        step = np.delete(np.diff(times), gaps - 1).mean()
        apart = abs(events.times - times[samples.clip(max=len(times) - 1)])
        stray = apart > step * np.where(np.isin(samples, gaps), 1.5, _MOST_APART * sfreq)
        times = smooth_times(times, gaps, sfreq)
        samples = np.where(stray, place_events(events.times, times, gaps), samples)
        lost_in = gaps_with_events(events.times[stray], times, gaps)
    add_events(raw, samples, events.texts.tolist(), lost_in)
