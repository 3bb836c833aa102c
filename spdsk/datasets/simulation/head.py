"""The simulator's head: a cap of named electrodes on MNE's layered sphere."""

from functools import cache
from typing import Any

import mne
import numpy as np

from spdsk.trials.electrodes import positions_of, template_names

CENTRE = np.array([0.0, 0.015, 0.04])
RADIUS = 0.095

# From the motor strip outwards. The first 22 are those of BCI Competition IV-2a.
_CAP = """
    C3 C4 Cz FC3 FC4 CP3 CP4 FCz CPz C5 C6 C1 C2 FC1 FC2 CP1 CP2 Fz Pz P1 P2 POz
    F3 F4 P3 P4 T7 T8 O1 O2 Fp1 Fp2 FC5 FC6 CP5 CP6 F7 F8 P7 P8 F1 F2 F5 F6 P5 P6
    AF3 AF4 PO3 PO4 FT7 FT8 TP7 TP8 AF7 AF8 PO7 PO8 AFz Oz Fpz Iz P9 P10
"""
VISUAL = ("Oz", "Pz", "POz", "Cz", "O1", "O2", "PO7", "PO8", "P3", "P4", "PO3", "PO4")


def cap(n_channels: int, first: tuple[str, ...] = ()) -> list[str]:
    """The names of a cap of this size. Beyond 64, each new electrode fills the widest gap."""
    names = list(dict.fromkeys([*first, *_CAP.split()]))
    if n_channels <= len(names):
        return names[:n_channels]
    spare = template_names()
    offsets = positions_of(spare)[:, None] - positions_of(names + spare)
    distances = np.linalg.norm(offsets, axis=2)
    gaps, between = distances[:, : len(names)].min(axis=1), distances[:, len(names) :]
    while len(names) < n_channels:
        names.append(spare[widest := int(gaps.argmax())])
        gaps = np.minimum(gaps, between[widest])
    return names


def unit(vectors: np.ndarray) -> np.ndarray:
    """Each row scaled to length one."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@cache
def _sphere() -> Any:
    return mne.make_sphere_model(tuple(CENTRE), RADIUS, verbose="error")


def lead_field(electrodes: np.ndarray, places: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Volts at each electrode per ampere-metre of each dipole, (n_electrodes, n_dipoles).

    ``electrodes`` are directions from the centre, ``places`` are metres from it.
    """
    info = mne.create_info(len(electrodes), 1.0, "eeg")
    for channel, direction in zip(info["chs"], unit(electrodes), strict=True):
        channel["loc"][:6] = [*(CENTRE + RADIUS * direction), 0, 0, 0]
    dipoles = {"rr": CENTRE + places, "nn": axes}
    space = mne.setup_volume_source_space(pos=dipoles, verbose="error")
    forward = mne.make_forward_solution(info, None, space, _sphere(), meg=False, verbose="error")
    gain = forward["sol"]["data"].reshape(len(electrodes), len(places), 3)
    return np.einsum("edk,dk->ed", gain, axes)
