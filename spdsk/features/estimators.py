"""Covariance estimators, under pyriemann's names."""

import warnings
from collections.abc import Callable, Iterable

import numpy as np
from sklearn.covariance import ledoit_wolf

from spdsk.base.inputs.validation import chunks, correlation_spectrum, count_null
from spdsk.exceptions import RankWarning
from spdsk.trials.container import Trials

ESTIMATORS = ("oas", "lwf", "scm", "cov", "corr", "sch", "mcd", "hub", "stu", "tyl")
CLOSED_FORMS = ("oas", "scm", "cov")
"""The estimators that need only the sample covariance, not the signals."""


def estimate(signals: np.ndarray, estimator: str | Callable) -> np.ndarray:
    """One covariance per trial of float64 ``signals``."""
    if callable(estimator):
        results = [np.asarray(estimator(trial)) for trial in signals]
        _check_results(results)
        return np.stack(results)
    # Importing pyriemann imports torch, so the closed forms do not go through it.
    if estimator == "lwf":
        return np.stack([ledoit_wolf(trial.T)[0] for trial in signals])
    if estimator in CLOSED_FORMS:
        return from_scatter(sample_covariance(signals), signals.shape[-1], estimator)
    from pyriemann.geometry.covariance import covariances

    # The iterative estimators have absolute tolerances, and some start at the identity.
    scale = signals.std(axis=-1).mean(axis=-1)[:, None, None]
    try:
        with np.errstate(divide="raise", invalid="raise"):
            matrices = covariances(signals / scale, estimator=estimator)
    except (FloatingPointError, np.linalg.LinAlgError) as error:
        raise ValueError(
            f"estimator={estimator!r} failed on rank-deficient signals or a flat channel. "
            "Use estimator='oas'."
        ) from error
    return matrices if estimator in ("corr", "tyl") else matrices * scale**2


def _check_results(results: list[np.ndarray]) -> None:
    shapes = sorted({result.shape for result in results})
    square = len(shapes) == 1 and len(shapes[0]) == 2 and shapes[0][0] == shapes[0][1]
    if not square or any(result.dtype.kind not in "fiub" for result in results):
        raise ValueError(
            "A callable estimator must map each trial (channels, times) to a real square matrix "
            f"of one size, but gave {results[0].dtype} of shape {', '.join(map(str, shapes))}."
        )


def estimate_in_chunks(
    signals: np.ndarray, prepare: Callable[[np.ndarray], np.ndarray], estimator: str | Callable
) -> np.ndarray:
    """`estimate` on the float64 rows that ``prepare`` makes of a few trials at a time."""
    matrices = np.empty(0)
    for rows in chunks(signals, 2**16):
        part = estimate(prepare(signals[rows]), estimator)
        if not len(matrices):
            matrices = np.empty((len(signals), *part.shape[1:]))
        _check_results([part[0], matrices[0]])
        matrices[rows] = part
    return matrices


def from_scatter(sample: np.ndarray, n_times: int, estimator: str) -> np.ndarray:
    """One of `CLOSED_FORMS`, in place, from (n, d, d) centred products divided by ``n_times``."""
    if estimator == "oas":
        return _shrink_oas(sample, n_times)
    if estimator == "cov":
        sample *= n_times / (n_times - 1)
    return sample


def sample_covariance(signals: np.ndarray) -> np.ndarray:
    """Of (..., channels, times) signals, about each channel's mean and with no shrinkage."""
    centred = signals - signals.mean(axis=-1, keepdims=True)
    return centred @ centred.mT / signals.shape[-1]


def _shrink_oas(sample: np.ndarray, n_times: int) -> np.ndarray:
    """Oracle approximating shrinkage, in scikit-learn's form, for a whole batch."""
    size = sample.shape[-1]
    power = np.einsum("nii->n", sample) / size
    spread = np.einsum("nij,nij->n", sample, sample) / size**2
    excess = (n_times + 1) * (spread - power**2 / size)
    amount = (spread + power**2) / np.maximum(excess, spread + power**2)
    sample *= (1 - amount)[:, None, None]
    np.einsum("nii->ni", sample)[:] += (amount * power)[:, None]
    return sample


def report_rank(trials: Trials, estimator: str | Callable, owner: str) -> bool:
    """Warn if shrinkage is what keeps the covariances invertible. Looks at one trial a domain."""
    if estimator not in ("oas", "lwf", "sch"):
        return False  # the next step sees the singular matrices, and says what it does
    probes: Iterable[int] = (rows[0] for rows in trials.domain_rows().values())
    samples = np.stack([sample_covariance(trials.data[i].astype(np.float64)) for i in probes])
    missing = count_null(correlation_spectrum(samples)).max()
    if missing:
        size = trials.shape[1]
        warnings.warn(
            f"{owner} got rank-deficient signals: rank {size - missing} on {size} channels "
            f"(average reference, ICA, a flat channel or few samples). {estimator!r} shrinkage "
            "keeps the covariances invertible.",
            RankWarning,
            stacklevel=2,
        )
    return bool(missing)
