"""A continuous recording from bare samples and a marker per sample."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from spdsk.preprocessing.channels import volts_per_unit
from spdsk.preprocessing.markers import fold, runs
from spdsk.preprocessing.recording import note


def make_raw(
    signals: np.ndarray,
    names: Sequence[str],
    sfreq: float,
    markers: np.ndarray | None = None,
    gaps: Sequence[int] = (),
    volts: float | None = None,
) -> Any:
    """MNE's Raw of (channels, samples). A marker held over several samples is one event.

    ``gaps`` are the samples that follow a pause. ``volts`` per unit is guessed if not given.
    """
    signals[abs(signals) > 1e100] = np.nan  # its square would overflow
    signals *= volts or volts_per_unit(signals)
    raw = mne.io.RawArray(signals, mne.create_info(list(names), sfreq, "eeg"), verbose="error")
    if markers is not None:
        texts, codes = np.unique(markers.astype(str), return_inverse=True)
        kinds = np.unique([fold(text) for text in texts], return_inverse=True)[1]
        starts, lengths = runs(kinds[codes])
        real = markers[starts] != ""
        raw.annotations.append(
            starts[real] / sfreq, lengths[real] / sfreq, markers[starts[real]].tolist()
        )
    raw.annotations.append(np.asarray(gaps) / sfreq, 0.0, "BAD_gap")
    return note(raw, typed=False)
