"""A simulated person's responses to a display: a visual wave at each flash, and a P300."""

import numpy as np

from spdsk.datasets.simulation.displays import Display
from spdsk.datasets.simulation.head import CENTRE, lead_field, unit
from spdsk.trials.electrodes import positions_of

# For each source, its waves: latency and width in seconds, and moment in ampere-metres.
_WAVES = {
    "Oz": [(0.075, 0.012, -0.5e-8), (0.1, 0.014, 1e-8), (0.145, 0.022, -0.5e-8)],
    "Pz": [(0.2, 0.03, -1.5e-8), (0.33, 0.06, 3e-8)],
}
_LONGEST_RESPONSE = 0.8


def evoked_signals(
    rng: np.random.Generator,
    display: Display,
    positions: np.ndarray,
    n_times: int,
    sfreq: float,
) -> np.ndarray:
    """(channels, times) in volts. Responses that overlap add up."""
    shape = (len(_WAVES), 3)
    outward = unit(unit(positions_of(list(_WAVES)) - CENTRE) + rng.normal(0, 0.09, shape))
    places = outward * rng.uniform(0.055, 0.065, (len(_WAVES), 1))
    mixing = lead_field(positions - CENTRE, places, unit(outward + rng.normal(0, 0.2, shape)))
    sources = []
    for waves, onsets in zip(_WAVES.values(), (display.flashes, display.surprises), strict=True):
        slowness, strength = rng.lognormal(0, 0.04), rng.uniform(0.7, 1.3)
        samples = np.ceil(onsets * sfreq).astype(int)[:, None]
        samples = samples + np.arange(round(_LONGEST_RESPONSE * sfreq))
        lags = (samples / sfreq - onsets[:, None]) / slowness
        values = sum(size * np.exp(-(((lags - at) / width) ** 2) / 2) for at, width, size in waves)
        sources.append(strength * np.bincount(samples.ravel(), np.ravel(values), n_times))
    return mixing @ np.array(sources)
