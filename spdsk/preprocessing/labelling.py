"""Which markers make trials, and which marker a window has: for training and decoding alike.

Each function takes ``class_of``, which gives a key's class, or None for a marker with no class.
Markers of two classes on one trial are refused, unless ``strict`` is False: that trial then gets
the empty marker, with a warning.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.markers import Markers, match_markers
from spdsk.trials.ids import id_text

ClassOf = Callable[[str], Any]


def whole_file(label: str, events: Mapping[str, str] | None) -> Markers:
    """A file's label as a marker that lasts from its start to its end, if it is wanted."""
    keys = np.array(list(match_markers([label], events).values()), dtype=str)
    return Markers(
        np.zeros(len(keys)), np.full(len(keys), label), keys, np.full(len(keys), np.inf), {label}
    )


def keys_for(labels: Iterable[Any], events: Mapping[str, str] | None) -> list[str | None]:
    """The key of ``events`` that asks for each label or marker, or None if none does."""
    texts = [id_text(label) for label in labels]
    matched = match_markers(texts, events)
    return [matched.get(text) for text in texts]


def one_per_sample(
    markers: Markers, class_of: ClassOf, sfreq: float, *, strict: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sample, marker and onset of each trial. A repeat would train and test one trial."""
    samples = np.round(np.clip(markers.onsets * sfreq, -(2**60), 2**60)).astype(int)
    starts, first = np.unique(samples, return_index=True)
    place = np.searchsorted(starts, samples)
    places = [slice(at, at + 1) for at in place.tolist()]
    texts = _assign(markers, places, len(starts), class_of, "mark the trial at", strict)
    return starts, texts, markers.onsets[first]


def in_samples(markers: Markers, sfreq: float, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The first sample of each marker's stretch, and the one after its last."""
    firsts, lasts = (
        np.round(np.clip(times * sfreq, 0, n_samples)).astype(int)
        for times in (markers.onsets, markers.ends)
    )
    return firsts, lasts


def markers_of_windows(
    markers: Markers,
    class_of: ClassOf,
    starts: np.ndarray,
    length: int,
    sfreq: float,
    *,
    strict: bool = True,
) -> np.ndarray:
    """The marker within which each window lies wholly. ``starts`` are sorted samples."""
    firsts, lasts = in_samples(markers, sfreq, int(starts.max(initial=0)) + length)
    places = [
        slice(*np.searchsorted(starts, [first, max(first, last - length + 1)]))
        for first, last in zip(firsts, lasts, strict=True)
    ]
    return _assign(markers, places, len(starts), class_of, "cover the windows after", strict)


def _assign(
    markers: Markers, places: list[slice], count: int, class_of: ClassOf, both: str, strict: bool
) -> np.ndarray:
    """The marker of each of ``count`` trials, given the trials that each marker claims."""
    class_by_key = {key: class_of(key) for key in set(markers.keys.tolist())}
    classes = [class_by_key[key] for key in markers.keys.tolist()]
    owners, disputed, dispute = np.full(count, -1), np.zeros(count, dtype=bool), ""
    for row, place in enumerate(places):
        for owner in set(owners[place].tolist()):
            owned = owners[place] == owner
            if owner < 0 or (classes[owner] is None and classes[row] is not None):
                owners[place][owned] = row
            elif classes[row] not in (None, classes[owner]) and np.isfinite(markers.onsets[row]):
                disputed[place] |= owned
                dispute = dispute or (
                    f"{some(markers.keys[[owner, row]])} both {both} {markers.onsets[row]:.3f} s. "
                    "Choose the markers with the events option."
                )
    if dispute and strict:
        raise ValueError(dispute)
    if dispute:
        warn(f"{dispute} Such rows are decoded, but have no label.")
    return np.append(markers.texts, "")[np.where(disputed, -1, owners)]
