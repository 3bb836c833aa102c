"""The one validator: every estimator's input passes through here."""

import math
from collections.abc import Iterator, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from spdsk.base.inputs.advice import how_to_describe
from spdsk.geometry import eigh, eigvalsh, spectral
from spdsk.trials.container import Trials
from spdsk.trials.ids import is_missing
from spdsk.trials.lengths import is_ragged

Kind = Literal["matrices", "signals", "vectors", "any"]
UNLABELLED = -1

# An eigenvalue of the correlation matrix below this cannot be told from float32 rounding.
# It holds for float64 too, so that both types give the same predictions.
_NULL = 1e-6
_NEGATIVE = -1e-4
_FLAT_POWER = 1e-12
_CHUNK_VALUES = 2**20
_LARGEST_SYSTEM = 20_000
_SURELY_FITS = 2**26


class TooLargeError(ValueError):
    """The request cannot fit in memory."""


def chunks(data: np.ndarray, values: int = _CHUNK_VALUES) -> Iterator[slice]:
    """Row slices of bounded size, so that temporaries stay small and memory maps unloaded."""
    step = max(1, values // max(1, math.prod(data.shape[1:])))
    return (slice(start, start + step) for start in range(0, len(data), step))


def changed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Which trials' values moved by more than float32 rounding explains."""
    gaps = abs(np.subtract(before, after, dtype=np.float64)).reshape(len(before), -1).max(axis=1)
    return ~(gaps <= 1e-4 * abs(before).max())


def check_trials(trials: Trials, kind: Kind, owner: str, *, bands: bool) -> tuple[Trials, bool]:
    """Valid trials, and whether singular matrices had to be lifted.

    Matrices come back as float64. Signals keep their type, so a memory map is not loaded.
    Either is read-only.
    """
    data = trials.data
    if is_ragged(data) and len(data):
        raise ValueError(
            f"{owner} needs trials of one length, but these differ in shape. Crop them, or first "
            "turn them into spatial covariances: spdsk.Covariances() takes any lengths."
        )
    _refuse_spectra(data, owner)
    if data.dtype.kind not in "fiub":
        try:
            data = data.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{owner} needs numbers in trials of one shape, got dtype {data.dtype}."
            ) from error
    if data.size == 0:
        raise ValueError(f"{owner} got no data: X has shape {data.shape}. Check your selection.")
    lifted = False
    if kind == "matrices":
        data, lifted = _check_matrices(data, owner, bands)
    else:
        _check_finite(data)
        if kind == "signals":
            _check_signals(data, owner)
        elif kind == "vectors" and data.ndim != 2:
            raise ValueError(
                f"{owner} expects vectors of shape (trials, features), got {data.shape}. Put "
                "spdsk.TangentSpace() before it in the pipeline."
            )
    data = data.view()
    data.flags.writeable = False  # it may be the user's array, or one that other methods share
    return trials.with_data(data), lifted


def check_ragged(data: np.ndarray, owner: str) -> None:
    """Refuse a bad trial among signals of unequal length, by its number among them all."""
    for number, trial in enumerate(data):
        if trial.dtype.kind in "fiub":
            _check_finite(trial[None], number)
            _check_varies(trial[None], owner, number)


def _refuse_spectra(data: np.ndarray, owner: str) -> None:
    """Cross-spectra are complex, and pyriemann puts their frequencies last."""
    advice = []
    if data.dtype.kind == "c":
        advice.append(
            f"Complex data not supported by {owner}. Pass real values. Of cross-spectra, X.real "
            "is the co-spectra, and np.block([[X.real, -X.imag], [X.imag, X.real]]) keeps the "
            "phase too, if the matrices are on the last two axes."
        )
    if data.ndim == 4 and data.dtype.kind in "fc":
        first = data[:1].real
        if not holds_matrices(first) and holds_matrices(np.moveaxis(first, -1, 1)):
            advice.append(
                f"{owner} got shape {data.shape}, which looks like matrices with a frequency axis "
                "last. Move that axis with np.moveaxis(X, -1, 1), and give the result to a step "
                "that takes (trials, bands, d, d)."
            )
    if advice:
        raise ValueError(" ".join(advice))


def holds_matrices(data: np.ndarray) -> bool:
    """Whether the trials look like symmetric matrices rather than signals or vectors."""
    if data.ndim < 3 or data.shape[-1] != data.shape[-2] or len(data) == 0:
        return False
    first = np.asarray(data[0], dtype=np.float64)
    return not abs(first - first.mT).max() > 1e-4 * abs(first).max()


def _check_finite(data: np.ndarray, first: int = 0) -> None:
    for rows in chunks(data):
        finite = np.isfinite(data[rows]).all(axis=tuple(range(1, data.ndim)))
        if not finite.all():
            raise ValueError(
                f"Trial {first + rows.start + np.argmin(finite)} holds NaN or inf. "
                "Drop that trial, or interpolate the missing values."
            )


def _check_signals(data: np.ndarray, owner: str) -> None:
    if data.ndim != 3:
        raise ValueError(
            f"{owner} expects signals of shape (trials, channels, times), got {data.shape}. "
            "For a single trial, pass X[None]."
        )
    _check_varies(data, owner)
    if holds_matrices(data):
        raise ValueError(
            f"{owner} expects signals (trials, channels, times), but trial 0 is a symmetric "
            "matrix. Pass the signals, or use a step that takes covariances."
        )


def _check_varies(data: np.ndarray, owner: str, first: int = 0) -> None:
    if data.shape[-1] < 2:
        raise ValueError(
            f"{owner} needs at least 2 samples per trial, but trial {first} has {data.shape[-1]}."
        )
    for rows in chunks(data):
        # The first two samples settle nearly every trial without a pass over the rest.
        for row in np.flatnonzero((data[rows, :, 0] == data[rows, :, 1]).all(axis=1)) + rows.start:
            if (data[row] == data[row, :, :1]).all():
                raise ValueError(f"Trial {first + row} is flat on every channel. Drop it.")


def _check_matrices(data: np.ndarray, owner: str, bands: bool) -> tuple[np.ndarray, bool]:
    expected = "(trials, [bands,] d, d)" if bands else "(trials, d, d)"
    if data.ndim not in (3, 4):
        raise ValueError(
            f"{owner} expects covariance matrices of shape {expected}, got {data.shape}. "
            "For a single trial, pass X[None]. If it is your own step and takes vectors, set its "
            "tag input_kind."
        )
    if data.shape[-1] != data.shape[-2]:
        raise ValueError(
            f"{owner} expects covariance matrices of shape {expected}, got {data.shape}, which "
            "looks like signals. Put spdsk.Covariances() before it in the pipeline. If it is "
            "your own step and takes signals, set its tag input_kind."
        )
    if data.ndim == 4 and not bands:
        raise ValueError(
            f"{owner} expects one matrix per trial, got shape {data.shape} with a band axis. "
            "Use FilterBankCovariances(stack=True), or Covariances()."
        )
    matrices = np.ascontiguousarray(data, dtype=np.float64).reshape(-1, *data.shape[-2:])
    suspects = np.flatnonzero(~spectral.screen(matrices, _NULL, _FLAT_POWER))
    if len(suspects) == 0:
        return matrices.reshape(data.shape), False
    _check_finite(data)
    matrices = matrices.copy()
    lifted = False
    for part in chunks(matrices[: len(suspects)]):
        index = suspects[part]
        nullity = _diagnose(matrices[index], index // (len(matrices) // len(data)))
        matrices[index] = _lift(matrices[index], nullity)
        lifted |= bool(nullity.any())
    return matrices.reshape(data.shape), lifted


def correlation_spectrum(matrices: np.ndarray) -> np.ndarray:
    """Eigenvalues with each channel's gain removed; a flat channel contributes a zero."""
    power = abs(np.einsum("nii->ni", matrices))
    live = power > _FLAT_POWER * power.max(axis=1, keepdims=True)
    scale = np.sqrt(np.where(live, power, np.inf))
    return eigvalsh(matrices / scale[:, :, None] / scale[:, None, :])


def count_null(spectrum: np.ndarray) -> np.ndarray:
    """How many dimensions each `correlation_spectrum` lacks."""
    return (spectrum <= _NULL).sum(axis=1)


def _diagnose(matrices: np.ndarray, trial_numbers: np.ndarray) -> np.ndarray:
    """Refuse what is no covariance, and count the null dimensions of the rest."""

    def refuse(bad: np.ndarray, reason: str) -> None:
        if bad.any():
            raise ValueError(f"Trial {trial_numbers[np.argmax(bad)]} {reason}.")

    size = abs(matrices).max(axis=(1, 2))
    refuse(size == 0, "is all zeros, so it is not positive definite. Drop it")
    refuse(
        abs(matrices - matrices.mT).max(axis=(1, 2)) > 1e-5 * size,
        "is not a symmetric matrix. If X holds signals, put spdsk.Covariances() first; "
        "if the difference is noise, pass (X + X.mT) / 2",
    )
    spectrum = correlation_spectrum(matrices)
    refuse(
        (spectrum[:, 0] < _NEGATIVE) | (eigvalsh(matrices)[:, 0] < _NEGATIVE * size),
        "is indefinite (it has a negative eigenvalue), so it is not a positive definite "
        "covariance. Estimate it with spdsk.Covariances(), or drop it",
    )
    return count_null(spectrum)


def _lift(matrices: np.ndarray, nullity: np.ndarray) -> np.ndarray:
    """Raise the null eigenvalues to the smallest real one.

    A tiny floor would do harm: its logarithm would dominate every distance.
    """
    values, vectors = eigh((matrices + matrices.mT) / 2)
    floor = np.take_along_axis(values, nullity[:, None], axis=1)
    floor = np.maximum(floor, 1e-11 * values[:, -1:])
    return (vectors * np.maximum(values, floor)[:, None]) @ vectors.mT


def match_channels(
    trials: Trials,
    shape: Sequence[int],
    names: Sequence[str] | None,
    kind: Kind,
    owner: str,
    bads: Sequence[str] = (),
) -> Trials:
    """Put the channels in the training order, and refuse trials of another shape.

    ``bads`` were marked bad in training, and are left out here as well.
    """
    if names is not None and trials.ch_names is not None and list(names) != trials.ch_names:
        missing = [name for name in names if name not in trials.ch_names]
        extra = [name for name in trials.ch_names if name not in names and name not in bads]
        if marked := [name for name in missing if name in trials.bads]:
            raise ValueError(
                f"{owner} was fitted on the channels {marked}, which X lacks because they are "
                "marked bad. Call epochs.interpolate_bads(), or fit without them."
            )
        if missing or extra:
            raise ValueError(
                f"{owner} was fitted on other channels: X lacks {missing} and adds {extra}. "
                "Pass the training channels, in any order."
            )
        order = [trials.ch_names.index(name) for name in names]
        both_axes = kind == "matrices" or (kind == "any" and holds_matrices(trials.data))
        trials = trials[..., order, :][..., order] if both_axes else trials[..., order, :]
    free = -1 if kind == "signals" else None  # signals may change in length
    if tuple(trials.shape[1:free]) != tuple(shape[:free]):
        raise ValueError(
            f"{owner} was fitted on trials of shape {tuple(shape)}, got {trials.shape[1:]}. "
            "Pass the same channels (and bands) as in training, or fit again."
        )
    return trials


def _distinct_labels(y: Any, n_trials: int) -> tuple[np.ndarray, np.ndarray]:
    as_given = np.asarray(y, dtype=object).ravel() if isinstance(y, list | tuple) else None
    y = np.asarray(y)
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if y.shape != (n_trials,):
        raise ValueError(
            f"y has shape {y.shape} but there are {n_trials} trials. Give one label per trial."
        )
    if as_given is not None or y.dtype.kind in "Of":
        missing = [is_missing(label) for label in (y if as_given is None else as_given)]
        if any(missing):
            raise ValueError(f"The label of trial {missing.index(True)} is NaN or None. Drop it.")
    try:
        if as_given is not None:
            sorted(set(as_given))  # NumPy would have turned [1, "a"] into text
        return np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError("y mixes labels of several types. Convert them all to str.") from error


def encode_labels(y: Any, n_trials: int, classes: np.ndarray) -> np.ndarray:
    """Each trial's index into the classes of an earlier fit."""
    labels, codes = _distinct_labels(y, n_trials)
    known = classes.tolist()
    if new := [label for label in labels.tolist() if label not in known]:
        raise ValueError(f"y holds the labels {new}, but the model's classes are {known}.")
    return np.array([known.index(label) for label in labels.tolist()])[codes]


def encode_some_labels(y: Any, n_trials: int, classes: np.ndarray) -> np.ndarray:
    """`encode_labels`, with `UNLABELLED` where a label is None or NaN, or if ``y`` is None."""
    labels = [None] * n_trials if y is None else np.asarray(y, dtype=object).ravel().tolist()
    if len(labels) != n_trials:
        raise ValueError(f"Got {len(labels)} labels for {n_trials} calibration trials.")
    labelled = [row for row, label in enumerate(labels) if not is_missing(label)]
    codes = np.full(n_trials, UNLABELLED)
    if labelled:
        codes[labelled] = encode_labels([labels[row] for row in labelled], len(labelled), classes)
    return codes


def check_labels(y: Any, n_trials: int, owner: str) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each trial's index into them."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    classes, codes = _distinct_labels(y, n_trials)
    if (
        classes.dtype.kind == "f"
        and (classes != classes.round()).any()
        and len(classes) > n_trials / 2
    ):
        raise ValueError(f"Unknown label type: y looks continuous, but {owner} needs classes.")
    if len(classes) < 2:
        raise ValueError(
            f"{owner} needs at least two classes, but y has a single class, "
            f"{classes.tolist()[0]!r}. Check the labels and how the trials were split."
        )
    return classes, codes


def check_targets(y: Any, n_trials: int, owner: str) -> np.ndarray:
    """One finite float64 target per trial."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    try:
        if np.iscomplexobj(y):
            raise TypeError("complex targets")
        targets = np.array(y, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{owner} needs a real number per trial as y. For class labels, use a classifier."
        ) from error
    if targets.shape not in ((n_trials,), (n_trials, 1)):
        raise ValueError(
            f"y has shape {targets.shape} but there are {n_trials} trials. "
            "Give one label per trial."
        )
    if not (finite := np.isfinite(targets)).all():
        raise ValueError(f"The target of trial {np.argmin(finite)} is NaN or inf. Drop it.")
    return targets.ravel()


def check_option(name: str, value: Any, options: Sequence[Any]) -> None:
    """Refuse a parameter that is not one of ``options``."""
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"{name} must be one of {list(options)}, got {value!r}.")


def check_number(
    name: str,
    value: Any,
    low: float = 0,
    high: float = np.inf,
    *,
    integer: bool = False,
    above: bool = False,
) -> None:
    """Refuse a parameter outside [low, high], or (low, high] if ``above``."""
    typed = isinstance(value, Integral if integer else Real) and not isinstance(value, bool)
    if not (typed and np.isfinite(value) and low <= value <= high and not (above and value == low)):
        bounds = f"above {low}" if above else f"of at least {low}"
        bounds += f" and at most {high}" if high < np.inf else ""
        kind = "an integer" if integer else "a number"
        raise ValueError(f"{name} must be {kind} {bounds}, got {value!r}.")


def sampling_rate(parameter: float | None, trials: Trials, owner: str) -> float:
    """The rate that the data or an estimator's ``sfreq`` gives. They must not disagree."""
    if parameter is None:
        if trials.sfreq is None:
            advice = how_to_describe("Pass sfreq=, or Trials(X, sfreq=...), or Epochs.")
            raise ValueError(f"{owner} needs the sampling rate. {advice}")
        return trials.sfreq
    check_number("sfreq", parameter, above=True)
    if trials.sfreq is not None and abs(trials.sfreq - parameter) > 1e-3 * parameter:
        raise ValueError(
            f"{owner} expects {parameter:g} Hz, but the trials are at {trials.sfreq:g} Hz. "
            "Resample them, or correct sfreq."
        )
    return float(parameter)


def check_memory(n_bytes: float, request: str, fix: str) -> None:
    """Refuse, before it is allocated, what can never fit.

    ``request`` names the option and its value, as in "resample=160000". ``fix`` is a sentence.
    Count in Python numbers (``math.prod``): NumPy's integers overflow.
    """
    if n_bytes <= _SURELY_FITS:
        return
    from spdsk.base.inputs.memory_limit import memory_limit

    if n_bytes > (limit := memory_limit()):
        raise TooLargeError(
            f"{request} needs about {min(n_bytes, 1e24) / 1e9:,.1f} GB of memory, but only "
            f"{limit / 1e9:,.1f} GB can be used here. {fix}"
        )


def refuse_huge_system(n_trials: int, n_features: int) -> None:
    """Least squares needs a square matrix as large as the lesser of the two counts."""
    if (size := min(n_trials, n_features)) > _LARGEST_SYSTEM:
        raise ValueError(
            f"{n_trials} trials of {n_features} tangent features need several dense {size} x "
            f"{size} matrices of {8 * size**2 / 1e9:.1f} GB each. Use TSLR, which needs none, or "
            "reduce the channels first, for instance with DCT(n_components=32)."
        )
