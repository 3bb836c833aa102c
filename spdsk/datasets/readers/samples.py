"""A continuous recording from bare samples and a marker per sample."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from spdsk.preprocessing.channels import volts_per_unit


def make_raw(
    signals: np.ndarray,
    names: Sequence[str],
    sfreq: float,
    markers: np.ndarray,
    gaps: Sequence[int] = (),
    volts: float | None = None,
) -> Any:
    """MNE's Raw of (channels, samples). A marker held over several samples is one event.

    ``gaps`` are the samples that follow a pause. ``volts`` per unit is guessed if not given.
    """
    signals[abs(signals) > 1e100] = np.nan  # its square would overflow
    signals *= volts or volts_per_unit(signals)
    raw = mne.io.RawArray(signals, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
    starts = np.flatnonzero((markers != "") & (markers != np.r_[[""], markers[:-1]]))
    raw.annotations.append(starts / sfreq, 0.0, markers[starts].tolist())
    raw.annotations.append((np.asarray(gaps) - 0.5) / sfreq, 0.0, "BAD_gap")
    return raw
