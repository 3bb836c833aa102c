"""Electrode names as people write them, and their places on the head."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_PREFIX = re.compile(r"^(?:eeg|raw)[\s_:.-]*", re.IGNORECASE)
# Only references are dropped: "Fp1-F7" is a bipolar channel, not the electrode Fp1.
_REFERENCE = re.compile(
    r"[\s_:-]+(?:ref\d?|le|ar|avg?|car|cle|gnd|(?:[am][12]){1,2})$", re.IGNORECASE
)


@cache
def _electrodes() -> dict[str, tuple[str, np.ndarray]]:
    """The spelling and head-frame position of each 10-05 electrode, by lower-case name."""
    import mne

    # The same positions under two names: newer MNE deprecates the older one.
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    template = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    montage = mne.channels.transform_to_head(template)
    places = montage.get_positions()["ch_pos"]
    return {name.lower(): (name, position) for name, position in places.items()}


def template_names() -> list[str]:
    """Every 10-05 electrode, in the template's order."""
    return [name for name, _ in _electrodes().values()]


def _look_up(name: str) -> tuple[str, np.ndarray] | None:
    key = _REFERENCE.sub("", _PREFIX.sub("", name.strip().rstrip(". "))).lower()
    return _electrodes().get(_OLD_NAMES.get(key, key))


def standard_name(name: str) -> str:
    """The 10-05 spelling of an electrode's name. An unknown name is only trimmed.

    >>> [standard_name(name) for name in ("Fc5.", "EEG FP1-REF", "T3", " Right AUX ")]
    ['FC5', 'Fp1', 'T7', 'Right AUX']
    """
    found = _look_up(name)
    return name.strip() if found is None else found[0]


def is_electrode(name: str) -> bool:
    """Whether ``name`` is a 10-05 electrode, in any spelling."""
    return _look_up(name) is not None


def positions_of(names: Sequence[str]) -> np.ndarray:
    """Template positions of shape (n, 3), in metres, in MNE's head frame.

    >>> (positions_of(["C3..", "EEG C4-REF"])[:, 0] > 0).tolist()  # x points to the right ear
    [False, True]
    """
    found = [_look_up(name) for name in names]
    if unknown := [str(name) for name, entry in zip(names, found, strict=True) if entry is None]:
        raise ValueError(
            f"No position is known for the channels {unknown}. Rename them to 10-05 electrodes "
            "such as 'C3', leave them out, or give the positions yourself."
        )
    return np.array([entry[1] for entry in found if entry is not None]).reshape(-1, 3)
