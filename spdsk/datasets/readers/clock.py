"""A sampling rate and the samples of events, from a column of timestamps.

The user's ``sfreq`` comes first, then the times, and then the file's header. If the times differ
from the header by more than 2%, they win, with a warning. The exception is uneven times within 10%
of the header that give no usual rate: samples were probably lost, so the header stays. A measured
rate within 1% of a usual one becomes that rate; any other from uneven times gets a warning.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from spdsk.datasets.readers.pauses import pauses_and_mended_times
from spdsk.preprocessing.faults import warn

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048])
_LOWEST_RATE = 32  # a factor of 1000 above it is still EEG, so the unit of time is never in doubt
_RATE_TOLERANCE = 0.02  # a stated rate stands unless the times differ from it by more
_SMOOTHING = 4.0  # seconds


def read_clock(times: np.ndarray, sfreq: float | None, stated: bool) -> tuple[float, np.ndarray]:
    """The rate and the rows that follow a pause. Times are in s, ms, µs or ns.

    ``sfreq`` is the user's rate, which is obeyed, or one that the file ``stated``.
    """
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        raise ValueError("Its times run backwards. Sort the rows from first to last.")
    rate, pauses = measure(times)
    counts_rows = len(steps) > 0 and (steps == 1).all()
    if sfreq is not None and (not stated or counts_rows):
        return sfreq, pauses
    if counts_rows:
        warn(
            "Its times rise by exactly 1 a row, and were read as milliseconds: 1000 Hz. If they "
            "count samples, give the true rate with the sfreq option."
        )
    return settle_rate(rate, steps, sfreq), pauses


def settle_rate(measured: float, steps: np.ndarray, stated: float | None) -> float:
    """The rate of the times, whose ``steps`` are given. A header only makes it exact."""
    if stated is not None and not abs(measured - stated) > _RATE_TOLERANCE * stated:
        return stated
    if not 0 < measured < np.inf:
        raise ValueError("Its times do not give a sampling rate. Give the sfreq option.")
    usual = usual_rate(measured)
    even = np.mean(abs(steps - np.median(steps)) < np.median(steps) / 2)
    rate = usual or float(round(measured) or measured)
    if stated is not None and usual is None and even < 0.99 and 0.9 < measured / stated < 1.1:
        warn(
            f"It claims {stated:g} Hz, which was used, but its samples came at {measured:.1f} Hz, "
            "and unevenly. Some may be lost or repeated. The sfreq option sets the rate."
        )
        return stated
    if stated is not None:
        warn(
            f"It claims {stated:g} Hz, but its times give {rate:g} Hz, which was used. The sfreq "
            "option sets the rate."
        )
    elif usual is None and even < 0.9:
        warn(
            f"Its times are uneven and give {measured:.1f} Hz, which is no usual rate. Samples may "
            "be lost or repeated. If you know the rate, give the sfreq option."
        )
    return rate


def usual_rate(rate: float) -> float | None:
    """The rate of common amplifiers that is within 1% of this one, if any."""
    nearest = _USUAL_RATES[abs(_USUAL_RATES - rate).argmin()]
    return float(nearest) if abs(nearest - rate) < 0.01 * rate else None


def measure(times: np.ndarray) -> tuple[float, np.ndarray]:
    """The rate, as one slope through all unbroken stretches, and the pauses. NaN if no EEG's."""
    pauses, times = pauses_and_mended_times(times)
    known = np.flatnonzero(np.isfinite(times))
    n_rows = duration = 0.0
    for rows in np.split(known, np.searchsorted(known, pauses)):
        # From the first row of one burst to that of another, or a burst's length is missed.
        firsts = rows[np.r_[True, np.diff(times[rows]) != 0]] if len(rows) else rows
        firsts = firsts[1:] if 3 < len(firsts) < len(rows) else firsts
        if len(firsts) > 1:
            offsets = firsts - firsts.mean()
            n_rows += offsets @ offsets
            duration += offsets @ (times[firsts] - times[firsts[0]])
    with np.errstate(all="ignore"):
        rates = np.float64(n_rows) / duration * 1000.0 ** np.arange(4)
    return next((r for r in rates if _LOWEST_RATE <= r < 1000 * _LOWEST_RATE), np.nan), pauses


def smooth_times(stamps: np.ndarray, gaps: np.ndarray, sfreq: float) -> np.ndarray:
    """Each sample's time without the jitter of its stamp. A rate that wanders is followed."""
    lines = []
    for part in np.split(pauses_and_mended_times(stamps)[1], gaps):
        rows = np.arange(len(part)) - (len(part) - 1) / 2
        line = part.mean() + rows * (rows @ (part - part.mean())) / max(rows @ rows, 1e-9)
        width = int(np.clip(_SMOOTHING * sfreq, 1, len(part)))
        lines.append(np.maximum.accumulate(line + uniform_filter1d(part - line, width)))
    return np.concatenate(lines)


def place_events(onsets: np.ndarray, times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The sample at each onset; inf in a gap, and -inf before or after. ``times`` are smooth."""
    places, claims = np.full(len(onsets), -np.inf), np.zeros(len(onsets), dtype=int)
    places[(onsets > times.min()) & (onsets < times.max())] = np.inf
    margin = np.median(np.diff(times)) / 2
    for start, part in zip([0, *gaps], np.split(times, gaps), strict=True):
        inside = (onsets >= part[0] - margin) & (onsets <= part[-1] + margin)
        places[inside] = start + np.interp(onsets[inside], part, np.arange(len(part)))
        claims += inside
    return np.where(claims < 2, places, -np.inf)  # a clock that was set back has some times twice


def gaps_with_events(onsets: np.ndarray, times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The gaps during which one of the onsets came."""
    before, after = np.searchsorted(np.sort(onsets), [times[gaps - 1], times[gaps]])
    return gaps[after > before]
