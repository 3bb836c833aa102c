"""A sampling rate, and the pauses, from a column of timestamps."""

import numpy as np

_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048])
_LOWEST_RATE = 32  # a factor of 1000 above it is still EEG, so the unit of time is never in doubt


def read_clock(times: np.ndarray, sfreq: float | None) -> tuple[float, np.ndarray]:
    """The rate (``sfreq`` if given) and the rows that follow a pause.

    Times are in s, ms, µs or ns. Wireless headsets stamp samples in bursts, so only the mean
    step counts.
    """
    rows = np.flatnonzero(np.isfinite(times))
    steps, counts = np.diff(times[rows]), np.diff(rows)
    if (steps < 0).sum() > (steps > 0).sum():
        raise ValueError("Its times run backwards. Sort the rows from first to last.")
    rate, pauses = np.nan, np.zeros(len(steps), dtype=bool)
    if (steps > 0).any():
        typical = np.median(steps[steps > 0])
        # On a steady clock one lost packet shows. Among bursts only a long silence does.
        steady = np.mean(abs(steps - typical * counts) < typical / 2) > 0.9
        pauses = abs(steps) > counts * (4 * typical if steady else 64 * max(typical, steps.mean()))
        with np.errstate(all="ignore"):
            rates = counts[~pauses].sum() / steps[~pauses].sum() * 1000.0 ** np.arange(4)
        rate = next((r for r in rates if _LOWEST_RATE <= r < 1000 * _LOWEST_RATE), np.nan)
    if sfreq is None:
        if np.isnan(rate):
            raise ValueError("Its times do not give a sampling rate. Give the sfreq option.")
        nearest = _USUAL_RATES[abs(_USUAL_RATES - rate).argmin()]
        sfreq = float(nearest if abs(nearest - rate) < 0.01 * rate else round(rate))
    return sfreq, rows[1:][pauses]
