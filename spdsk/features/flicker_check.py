"""The flicker frequencies of a training set, checked against its labels and its signals."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, stats
from scipy.ndimage import median_filter

from spdsk.base.inputs.validation import chunks
from spdsk.exceptions import FrequencyWarning
from spdsk.features.bands_and_windows import fits_under
from spdsk.features.flicker import flicker_of, frequencies_in, names_of_classes
from spdsk.model_selection.inner_folds import independent_share
from spdsk.preprocessing.filters import MAINS
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text

_SEARCHED = (3.0, 90.0)  # Hz
_ALPHA = (7.5, 12.5)
_FALSE_ALARMS = 1e-4  # the chance that noise gives a peak in any class, at any frequency
_MOST_TRIALS = 60  # of each class
_FEWEST_SAMPLES = 32
_POINTS_PER_BIN = 4
_SHRINKAGE = 0.05
_SLACK = 0.015  # a display's true rate is rarely the nominal one


def warn_if_labels_flicker(classes: np.ndarray, owner: str) -> None:
    """For a decoder of rhythms. A bare number may be an event code, so only "13 Hz" counts."""
    if named := [label for label in frequencies_in(classes.tolist()) if "hz" in label.lower()]:
        warnings.warn(
            f"Labels like {named[0]!r} name flickers, but {owner} decodes motor imagery unless "
            "told otherwise. For SSVEP, give it paradigm='ssvep', or read the recordings with "
            "preset='ssvep' (--preset ssvep).",
            FrequencyWarning,
            stacklevel=4,
        )


def training_flicker(
    trials: Trials, labels: np.ndarray, given: Any, sfreq: float, owner: str
) -> dict[str, float]:
    """`flicker_of` the training classes, with a warning if the data speaks against it."""
    classes, y = np.unique(labels, return_inverse=True)
    names = names_of_classes(trials, classes, y)
    flicker = flicker_of(classes, given, sfreq, owner, names)
    texts = [id_text(label) for label in classes.tolist()]
    stated = np.array([flicker.get(text, np.nan) for text in texts])
    likely, confirmed = _likely_from_signals(trials, y, stated, sfreq)
    if not confirmed.all() and (doubt := _doubt_about_names(texts, names, given, flicker)):
        warnings.warn(f"{owner} {doubt}", FrequencyWarning, stacklevel=4)
    witness = "training signals"
    if given is not None and (named := _likely_from_names(names, stated, confirmed)):
        likely, witness = likely | named, "labels"
    if likely:
        taken = {names[k]: stated[k] for k in sorted(likely)}
        found = {names[k]: likely[k] for k in sorted(likely)}
        warnings.warn(
            f"{owner} takes the flicker frequencies to be {_listed(taken)}, but the {witness} "
            f"suggest {_listed(found)}. Labels that are trigger codes are read as hertz, and a "
            f"list of frequencies follows the sorted labels, {names}. Pass "
            "frequencies={label: Hz}, or label the classes by their frequencies.",
            FrequencyWarning,
            stacklevel=4,
        )
    return flicker


def _doubt_about_names(
    labels: list[str], names: list[str], given: Any, flicker: Mapping[str, float]
) -> str | None:
    """How the frequencies may have been matched with other classes than the user meant."""
    rest = [name for label, name in zip(labels, names, strict=True) if label not in flicker]
    if given is None:
        if numbered := [name for name in rest if any(map(str.isdecimal, name))]:
            return f"takes {numbered} as rest. If they flicker, label them like '13' or '17 Hz'."
    elif isinstance(given, Mapping):
        keys = [id_text(key) for key in given]
        strays = [key for key in keys if key not in labels + names]
        if strays and (unnamed := [name for name in rest if name not in keys]):
            return (
                f"has a frequency for {strays}, which are no classes, and takes {unnamed} as rest. "
                "Check the spelling. To mark a class as rest, give it None."
            )
    elif _sorts_otherwise_as_numbers(labels) and flicker != frequencies_in(labels):
        return (
            f"matches the list of frequencies with the labels sorted as text: {labels}. If you "
            "meant them in the order of their numbers, pass frequencies={label: Hz}."
        )
    return None


def _sorts_otherwise_as_numbers(labels: list[str]) -> bool:
    return all(map(str.isdecimal, labels)) and labels != sorted(labels, key=int)


def _listed(frequencies: Mapping[str, float]) -> str:
    texts = {name: "None" if np.isnan(f) else f"{f:g}" for name, f in frequencies.items()}
    return "{" + ", ".join(f"{name!r}: {text}" for name, text in texts.items()) + "} Hz"


def _likely_from_names(
    names: list[str], stated: np.ndarray, confirmed: np.ndarray
) -> dict[int, float]:
    """By class, the frequencies that the names give in place of the stated ones.

    A bare number may be a trigger code, which the stated frequency is there to correct. So it
    counts only if the stated frequencies are the names' own, in another order.
    """
    by_name = frequencies_in(names)
    named = np.array([by_name.get(name, np.nan) for name in names])
    reordered = np.allclose(np.sort(stated), np.sort(named), rtol=_SLACK, equal_nan=True)
    in_hertz = np.array(["hz" in name.lower() for name in names]) & ~np.isnan(named + stated)
    differs = ~np.isclose(stated, named, rtol=1e-3 if reordered else _SLACK, equal_nan=True)
    wrong = differs & (reordered | in_hertz)
    if wrong.any() and confirmed[wrong].all():
        return {}
    return {int(k): named[k] for k in np.flatnonzero(wrong)}


def _likely_from_signals(
    trials: Trials, y: np.ndarray, stated: np.ndarray, sfreq: float
) -> tuple[dict[int, float], np.ndarray]:
    """By class, a frequency that it plainly follows in place of the stated one.

    Second comes whether each class plainly follows the stated one.
    """
    if trials.shape[-1] < _FEWEST_SAMPLES or not fits_under(sfreq, 2 * _SEARCHED[0]):
        return {}, np.zeros(len(stated), dtype=bool)
    responses = _responses(trials, y, sfreq)
    followed = np.array([response.fundamental() for response in responses])
    confirmed = np.array(
        [r.near(found, f) for r, found, f in zip(responses, followed, stated, strict=True)]
    )
    likely, contradicted = {}, False
    for k in np.flatnonzero(~np.isnan(followed) & ~confirmed).tolist():
        response, found = responses[k], followed[k]
        claimants = response.near(stated, found)
        if np.isnan(stated[k]):  # rest has rhythms of its own
            if not claimants.any() or confirmed[claimants].any():
                continue
            contradicted |= not _ALPHA[0] < found < _ALPHA[1]
        elif response.share_at(stated[k]) > 0.75:
            continue
        else:
            # The stated flicker may show only in its harmonics, or beside a stronger response.
            harmonics = max(response.share_at(order * stated[k]) for order in range(1, 7))
            is_multiple = response.near(found, round(found / stated[k]) * stated[k])
            contradicted |= harmonics < 0.5 or bool(claimants.any() and not is_multiple)
        closest = stated[abs(stated - found) < 0.2 * response.resolution]
        likely[k] = min(closest, key=lambda f: abs(f - found), default=round(found, 1))
    return likely if contradicted else {}, confirmed


class _Response(NamedTuple):
    """How far one class stands out at each frequency."""

    grid: np.ndarray
    resolution: float  # Hz: one over the length of a trial
    excess: np.ndarray
    by_chance: np.ndarray  # the excess that noise could give

    def near(self, values: Any, frequency: float) -> Any:
        """Which values cannot be told from the frequency."""
        return abs(values - frequency) <= max(0.6 * self.resolution, _SLACK * frequency)

    def share_at(self, frequency: float) -> float:
        """The excess at a frequency, as a share of the largest that is beyond chance."""
        there = self.excess[self.near(self.grid, frequency)].max(initial=0)
        return there / self.excess[self.excess > self.by_chance].max()

    def fundamental(self) -> float:
        """The flicker that explains its largest peak; NaN if none is beyond chance."""
        if not (plain := self.excess > self.by_chance).any():
            return np.nan
        peak = np.where(plain, self.excess, 0).argmax()
        around = slice(max(0, peak - 2), peak + 3)
        summit = np.average(self.grid[around], weights=np.maximum(self.excess[around], 0) ** 2)
        # The largest is often a harmonic. With only three places to look, less evidence will do.
        fair = (self.excess > 0.6 * self.by_chance) & (self.excess > self.excess[peak] / 4)
        for order in (4, 3, 2):
            if fair[abs(self.grid - summit / order).argmin()]:
                return float(summit / order)
        return float(summit)


def _responses(trials: Trials, y: np.ndarray, sfreq: float) -> list[_Response]:
    """That of each class.

    A response stands out twice: from the frequencies beside it, which a broad rhythm does not,
    and from the other classes, which hum and a person's own rhythm do not.
    """
    by_class = [np.flatnonzero(y == k) for k in range(y.max() + 1)]
    rows = np.concatenate([r[:: -(-len(r) // _MOST_TRIALS)] for r in by_class])
    independent = np.bincount(y) * independent_share(trials, y)
    trials, y = trials[rows], y[rows]
    grid, peaks = _peak_spectra(trials.data, sfreq)
    contrasts = peaks.copy()
    for domain_rows in trials.domain_rows().values():
        contrasts[domain_rows] -= peaks[domain_rows].mean(axis=0)
    sizes = np.bincount(y)
    counts, averaging = np.minimum(sizes, independent), (np.eye(len(sizes))[y] / sizes).T
    freedom = max(1.0, counts.sum() - len(counts))
    limit = stats.t.isf(_FALSE_ALARMS * _POINTS_PER_BIN / (len(counts) * len(grid)), freedom)
    peak_means, contrast_means = averaging @ peaks, averaging @ contrasts
    # With its own trials in the domain's mean, a class falls short of its lead over the others.
    lead = contrast_means / (1 - sizes / len(y))[:, None]
    squares = (peaks - peak_means[y]) ** 2
    pooled = squares.sum(axis=0) / max(1, len(y) - len(sizes))
    # The class's own variance, where it is far larger, keeps a few odd trials from making a peak.
    spread = np.sqrt(np.maximum(pooled, 0.4 * averaging @ squares))
    error = np.sqrt(1 / counts + 1 / (counts.sum() - counts))[:, None] * (spread + 1e-12)
    by_chance = limit * error
    by_chance[:, abs(grid[:, None] - MAINS).min(axis=1) <= 1] = np.inf
    if len(y) < 2 * len(sizes):  # too few to know the spread
        by_chance[:] = np.inf
    pairs = zip(np.minimum(peak_means, lead), by_chance, strict=True)
    return [_Response(grid, sfreq / trials.shape[-1], *pair) for pair in pairs]


def _peak_spectra(signals: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """A grid of frequencies, and each trial's amplitude there above that of the bins around."""
    size, length = signals.shape[1], fft.next_fast_len(_POINTS_PER_BIN * signals.shape[-1], True)
    grid = fft.rfftfreq(length, 1 / sfreq)
    kept = np.array([_SEARCHED[0] <= f <= _SEARCHED[1] and fits_under(sfreq, f) for f in grid])
    amplitudes = np.empty((len(signals), kept.sum()))
    for rows in chunks(signals):
        # Differences flatten EEG's spectrum, and whitening gives every source the same say.
        part = np.diff(np.asarray(signals[rows], dtype=np.float64))
        part /= np.maximum(np.linalg.norm(part, axis=-1, keepdims=True), 1e-100)
        white = np.linalg.inv(np.linalg.cholesky(part @ part.mT + _SHRINKAGE * np.eye(size))) @ part
        amplitudes[rows] = np.linalg.norm(fft.rfft(white, length)[..., kept], axis=1)
    bins = amplitudes[:, ::_POINTS_PER_BIN]
    floor = np.repeat(median_filter(bins, (1, 9), mode="mirror"), _POINTS_PER_BIN, axis=1)
    return grid[kept], amplitudes - floor[:, : kept.sum()]
