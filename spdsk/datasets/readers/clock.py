"""A sampling rate, and the pauses, from a column of timestamps."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from spdsk.preprocessing.faults import warn

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048])
_LOWEST_RATE = 32  # a factor of 1000 above it is still EEG, so the unit of time is never in doubt
_BURSTS = 8  # how many bursts show the level of the clock on each side of a step


def find_pauses(times: np.ndarray) -> np.ndarray:
    """The rows that follow a loss of samples, or a jump of the clock.

    Wireless headsets stamp samples in bursts, and a late burst is made up for by the next. So a
    pause is a step after which the times stay late.
    """
    rows = np.flatnonzero(np.isfinite(times))
    steps, counts = np.diff(times[rows]), np.diff(rows)
    if not (steps > 0).any():
        return rows[:0]
    typical = np.median(steps[steps > 0])
    steady = np.mean(abs(steps - typical * counts) < typical / 2) > 0.97
    # Most blocks of rows hold no pause, and each holds several bursts.
    block = max(1, min(len(steps) // 4, 256))
    pace = np.median((times[rows][block:] - times[rows][:-block]) / (rows[block:] - rows[:-block]))
    pace = typical if steady or not pace > 0 else pace
    late = steps - counts * pace
    usual = 0.0 if steady else np.sort(abs(late))[-max(3, len(late) // 512) :][0]  # for a burst
    width = int(np.clip(_BURSTS * max(typical, usual) / pace, 2 * _BURSTS, 4096))
    # A sample can be stamped late but never early, so the least delay shows the true clock.
    delay = np.r_[0, np.cumsum(late)]
    before = minimum_filter1d(delay, width, origin=(width - 1) // 2)[:-1]
    after = minimum_filter1d(delay, width, origin=-(width // 2))[1:]
    least = max(3 * pace, 2 * usual)
    lasting = (abs(late) > least) & (abs(after - before) > least)
    return rows[1:][lasting | (abs(late) > 300 * pace)]


def read_clock(times: np.ndarray, sfreq: float | None, stated: bool) -> tuple[float, np.ndarray]:
    """The rate (``sfreq`` if given) and the rows that follow a pause.

    Times are in s, ms, µs or ns. A rate that the file ``stated`` is checked against them.
    """
    rows = np.flatnonzero(np.isfinite(times))
    steps = np.diff(times[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        raise ValueError("Its times run backwards. Sort the rows from first to last.")
    rate, pauses = measure(times)
    if sfreq is not None:
        if stated and abs(rate - sfreq) > 0.05 * sfreq:
            warn(
                f"It states {sfreq:g} Hz, which was used, but its rows came at {rate:.1f} Hz. "
                "Samples may be lost or repeated. The sfreq option sets the rate."
            )
        return sfreq, pauses
    if np.isnan(rate):
        raise ValueError("Its times do not give a sampling rate. Give the sfreq option.")
    if (usual := usual_rate(rate)) is not None:
        return usual, pauses
    if np.mean(abs(steps - np.median(steps)) < np.median(steps) / 2) < 0.9:
        warn(
            f"Its times are uneven and give {rate:.1f} Hz, which is no usual rate. Samples may be "
            "lost or repeated. If you know the rate, give the sfreq option."
        )
    return float(round(rate)), pauses


def usual_rate(rate: float) -> float | None:
    """The rate of common amplifiers that is within 1% of this one, if any."""
    nearest = _USUAL_RATES[abs(_USUAL_RATES - rate).argmin()]
    return float(nearest) if abs(nearest - rate) < 0.01 * rate else None


def measure(times: np.ndarray) -> tuple[float, np.ndarray]:
    """The rate, as one slope through all unbroken stretches, and the pauses. NaN if no EEG's."""
    known, pauses = np.flatnonzero(np.isfinite(times)), find_pauses(times)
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
