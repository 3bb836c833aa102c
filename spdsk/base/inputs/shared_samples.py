"""Notice a test on samples whose labels the model has had, in training or in calibration."""

import warnings
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from spdsk.exceptions import ComparisonWarning
from spdsk.trials.container import Trials
from spdsk.trials.overlap import overlapping, shares_samples

_TOLERATED_SHARE = 0.2  # folds of contiguous blocks overlap only at their ends
_EXCERPT = 24  # numbers
_SAME_SIGNAL = 3e-3  # allows for a filter that started elsewhere in the recording
_SAME_MATRIX = 1e-6  # allows for float32

Traces = tuple[np.ndarray, np.ndarray]
"""What some trials are known again by: short excerpts of their values, and their spans.

Spans alone would not do: arrays have none, and a cropped recording has a number of its own.
"""


def spans_to_remember(trials: Trials) -> np.ndarray | None:
    """The training trials' spans, if they are of a kind that overlaps."""
    return trials.spans if overlapping(trials) else None


def warn_of_shared_samples(trials: Trials, trained: np.ndarray, owner: str) -> None:
    """Warn if new trials share samples with the ``trained`` spans."""
    if trials.spans is None:
        return
    count = shares_samples(trials.spans, trained).sum()
    if count <= max(1, _TOLERATED_SHARE * len(trials)):
        return
    if set(map(tuple, trials.spans)) & set(map(tuple, trained)):
        return  # the training trials themselves, which nobody takes for a test
    warnings.warn(
        f"{owner} got trials that share samples with its training trials, so a score on them is "
        "too high. Do not shuffle trials that overlap: hold out contiguous blocks, or use "
        "spdsk.compare, which keeps them apart.",
        ComparisonWarning,
        stacklevel=3,
    )


def traces_of(trials: Trials, signals: bool, earlier: Traces | None = None) -> Traces:
    """The traces of ``trials``, after the ``earlier`` ones."""
    every = (_excerpts(trial, signals) for trial in trials.data)
    # From the start, middle and end: a window that shares a quarter of a trial holds one.
    excerpts = np.concatenate([own[sorted({0, len(own) // 2, len(own) - 1})] for own in every])
    excerpts = excerpts[excerpts.any(axis=1)]  # a flat stretch would match any other
    spans = np.empty((0, 3)) if trials.spans is None else trials.spans
    if earlier is None:
        return excerpts, spans
    return np.concatenate([earlier[0], excerpts]), np.concatenate([earlier[1], spans])


def repeats_traced(trials: Trials, signals: bool, traces: Traces) -> bool:
    """Whether any of the trials repeats samples of the traced ones."""
    excerpts, spans = traces
    tree, reach = KDTree(excerpts), _SAME_SIGNAL if signals else _SAME_MATRIX
    distances = (
        tree.query(_excerpts(trial, signals), distance_upper_bound=reach)[0]
        for trial in trials.data
    )
    overlap = trials.spans is not None and shares_samples(trials.spans, spans).any()
    return bool(overlap) or any(np.isfinite(own).any() for own in distances)


def warn_of_calibration_trials(trials: Trials, signals: bool, traces: Traces, owner: str) -> bool:
    """Warn if any of the trials repeats samples of the traced ones. Returns whether it did."""
    if not repeats_traced(trials, signals, traces):
        return False
    warnings.warn(
        f"{owner} got trials that it was calibrated on, or that share samples with those. It "
        "has seen their labels, so a score on them is too high. Score it on other trials.",
        ComparisonWarning,
        stacklevel=4,
    )
    return True


def _excerpts(trial: np.ndarray, signals: bool) -> np.ndarray:
    """A matrix gives one row. A signal gives one for each place that a quarter of it can have."""
    if not signals:
        values = _mixtures(trial.size) @ trial.ravel()
        size = max(float(np.linalg.norm(values)), 1e-300)
        return np.append(values / size, np.log(size))[None]
    n_times = trial.shape[-1]
    count = min(_EXCERPT, n_times - 1)
    stride = max(1, n_times // (4 * _EXCERPT))
    mixed = _mixtures(trial.size // n_times) @ trial.reshape(-1, n_times)
    steps = mixed[:, stride:] - mixed[:, :-stride]  # so that a baseline does not matter
    places = np.arange(n_times - count * stride)[:, None] + stride * np.arange(count)
    values = steps[np.arange(count), places]
    return values / np.maximum(np.linalg.norm(values, axis=1, keepdims=True), 1e-300)


@cache
def _mixtures(size: int) -> np.ndarray:
    # Traces are stored, and only NumPy's legacy generator is the same in every version.
    return np.random.RandomState(0).standard_normal((_EXCERPT, size))
