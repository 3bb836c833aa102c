"""Several training sets, each with its own cap, kept as plain values that a file can hold."""

import warnings
from typing import Any

import numpy as np

from spdsk.alignment.any_montage.caps import Match, mix
from spdsk.alignment.any_montage.levels import measure, unit_factor
from spdsk.base.inputs.validation import chunks
from spdsk.exceptions import MontageWarning
from spdsk.features.estimators import sample_covariance
from spdsk.preprocessing.causal import resample
from spdsk.trials.container import NO_ID, Trials, carries_description, is_epochs
from spdsk.trials.ids import join_ids
from spdsk.trials.metadata import join_metadata, plain_columns

TrainingSet = dict[str, Any]


def split_sets(X: Any, *columns: Any) -> list[tuple[Any, ...]]:
    """The arguments of ``fit``, set by set. A column is one list per set, or all in a row."""
    listed = isinstance(X, list | tuple) and len(X) > 0 and all(map(carries_description, X))
    # scikit-learn's splitters cut one Epochs into a list of single trials.
    if not listed or all(is_epochs(item) and len(item) == 1 for item in X):
        return [(X, *columns)]
    sizes = [len(item) for item in X]

    def per_set(column: Any) -> list[Any]:
        if column is None or np.isscalar(column):
            return [column] * len(X)
        if len(column) == len(X) and all(np.ndim(part) for part in column):
            return list(column)
        if len(column) != sum(sizes):
            raise ValueError(
                f"X is a list of sets with {sizes} trials, but y, groups or sample_weight has "
                f"{len(column)} entries. Give a list with one array for each set."
            )
        return np.split(np.asarray(column), np.cumsum(sizes)[:-1])

    return list(zip(X, *map(per_set, columns), strict=True))


def join_sets(
    given: list[tuple[Trials, np.ndarray]], matrices: list[bool]
) -> tuple[list[TrainingSet], float | None]:
    """The sets in one rate, length and unit, with their ids kept apart, and that rate."""
    every = [trials for trials, _ in given]
    if len(given) > 1:
        _check_alike(given, matrices)
    sfreq = min((trials.sfreq for trials in every if trials.sfreq), default=None)
    arrays = [trials.data for trials in every]
    if len(given) > 1 and not matrices[0]:
        arrays = _one_length([resample(t.data, t.sfreq or 1, sfreq or 1) for t in every])
    keys = [key for trials in every for key in trials.domain_rows()]
    clash = len(given) > 1 and (len(set(keys)) < len(keys) or NO_ID in keys)
    weighed = any(trials.weights is not None for trials in every)
    sets: list[TrainingSet] = []
    for number, ((trials, labels), data) in enumerate(zip(given, arrays, strict=True)):
        levels = [measure(data[rows], matrices[0]) for rows in trials.domain_rows().values()]
        amplitude = float(np.median([level.amplitude for level in levels]))
        if sets and (factor := unit_factor(amplitude, sets[0]["amplitude"])) != 1:
            data = data * np.float64(factor**2 if matrices[0] else factor)
            amplitude *= factor
        ids = {"domains": trials.domains, "subjects": trials.subjects}
        if clash:
            prefix = np.full(len(trials), f"set {number}")
            ids = {k: prefix if v is None else join_ids(prefix, v) for k, v in ids.items()}
        ones = np.ones(len(trials)) if weighed else None
        sets.append(
            {
                **ids,
                "data": data,
                "labels": labels,
                "weights": ones if trials.weights is None else trials.weights,
                "spans": trials.spans,
                "metadata": plain_columns(trials.metadata) if trials.has_metadata else None,
                "names": trials.ch_names or [f"channel {i}" for i in range(data.shape[-2])],
                "named": trials.ch_names is not None,
                "positions": trials.positions,
                "types": trials.ch_types,
                "n_times": None,  # see `compress`
                "amplitude": amplitude,
                "shapes": np.stack([level.shape for level in levels]),
            }
        )
    return sets, sfreq


def _check_alike(given: list[tuple[Trials, np.ndarray]], matrices: list[bool]) -> None:
    classes = [sorted(set(labels.tolist())) for _, labels in given]
    for number, (trials, _) in enumerate(given):
        if trials.ch_names is None:
            raise ValueError(f"Training set {number} has no ch_names to match. Add them.")
        if matrices[number] != matrices[0]:
            raise ValueError("Some training sets are signals and some covariances. Use one kind.")
        if not matrices[0] and (trials.sfreq is None) != (given[0][0].sfreq is None):
            raise ValueError("Only some training sets have a sampling rate. Give each its sfreq.")
        if classes[number] != classes[0]:
            raise ValueError(
                f"Training set {number} has the classes {classes[number]}, and set 0 has "
                f"{classes[0]}. Give them the same labels, and drop the other trials."
            )


def _one_length(arrays: list[np.ndarray]) -> list[np.ndarray]:
    lengths = [data.shape[-1] for data in arrays]
    if max(lengths) - min(lengths) > 2:
        warnings.warn(
            f"The training sets have trials of {lengths} samples at their common rate. All were "
            f"cut to their first {min(lengths)}.",
            MontageWarning,
            stacklevel=2,
        )
    return [data[..., : min(lengths)] for data in arrays]


def compress(training_set: TrainingSet) -> None:
    """Keep only a square root of each trial's covariance, which mixes as its signals do."""
    signals = training_set["data"]
    if signals.shape[-1] <= signals.shape[-2]:
        return
    roots = np.empty((*signals.shape[:2], signals.shape[1]))
    for rows in chunks(signals):
        covariances = sample_covariance(signals[rows].astype(np.float64, copy=False))
        values, vectors = np.linalg.eigh(covariances)
        roots[rows] = vectors * np.sqrt(np.maximum(values, 0))[:, None]
    training_set["data"], training_set["n_times"] = roots, signals.shape[-1]


def _expand(data: np.ndarray, n_times: int | None) -> np.ndarray:
    """Signals of the recorded length and covariance, made of orthogonal cosines."""
    if n_times is None:
        return data
    phases = np.outer(np.arange(1, data.shape[-1] + 1), np.arange(n_times) + 0.5) / n_times
    return data @ (np.sqrt(2) * np.cos(np.pi * phases))


def take_rows(
    training_set: TrainingSet, rows: Any, weights: np.ndarray, matrices: bool
) -> np.ndarray:
    """Some of a set's trials, on the channels that ``weights`` make."""
    return _expand(mix(weights, training_set["data"][rows], matrices), training_set["n_times"])


def take_channels(
    sets: list[TrainingSet], match: Match, matrices: bool, sfreq: float | None
) -> tuple[Trials, np.ndarray, np.ndarray | None]:
    """The matched channels of the matched sets as one `Trials`, with labels and weights."""
    chosen = [sets[number] for number in match.datasets]

    def joined(column: str) -> Any:
        parts = [training_set[column] for training_set in chosen]
        return None if any(part is None for part in parts) else np.concatenate(parts)

    pairs = zip(match.trained_weights, chosen, strict=True)
    parts = [take_rows(one, slice(None), weights, matrices) for weights, one in pairs]
    types = chosen[0]["types"]
    trials = Trials(
        np.concatenate(parts) if len(parts) > 1 else parts[0],
        joined("domains"),
        sfreq,
        match.rows if chosen[0]["named"] else None,
        subjects=joined("subjects"),
        positions=match.positions,
        ch_types=types and [types[index] for index in abs(match.trained_weights[0]).argmax(axis=1)],
        spans=joined("spans"),
        metadata=join_metadata(  # files of format 2 have none
            [training_set.get("metadata") for training_set in chosen],
            [len(training_set["labels"]) for training_set in chosen],
        ),
    )
    return trials, joined("labels"), joined("weights")
