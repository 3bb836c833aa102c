"""Spectral operations through LAPACK, which wins for few or very large matrices."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf

from spdsk.geometry.packing import vectorize
from spdsk.geometry.scalar import LOG, Function


def _prepare(X: np.ndarray, whitener: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """LAPACK fails the whole batch for one NaN, so such matrices are zeroed and marked."""
    if whitener is not None:
        with np.errstate(all="ignore"):
            X = whitener @ X @ whitener.T
    bad = ~np.isfinite(X).all(axis=(1, 2))
    if bad.any():
        bad = ~np.isfinite(np.tril(X)).all(axis=(1, 2))
        X = np.where(bad[:, None, None], 0, X)
    return X, bad


def decompose(
    X: np.ndarray, whitener: np.ndarray | None = None, precision: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    X, bad = _prepare(X, whitener)
    values, vectors = np.linalg.eigh(X)
    values[bad] = np.nan
    return values, vectors


eigh = decompose


def eigenvalues(X: np.ndarray, whitener: np.ndarray | None) -> np.ndarray:
    X, bad = _prepare(X, whitener)
    values = np.linalg.eigvalsh(X)
    values[bad] = np.nan
    return values


def compose(vectors: np.ndarray, values: np.ndarray, packed: bool) -> np.ndarray:
    matrices = (vectors * values.astype(vectors.dtype)[:, None]) @ vectors.mT
    return vectorize(matrices) if packed else matrices


def compose_sum(vectors: np.ndarray, values: np.ndarray) -> np.ndarray:
    return sum((U * row) @ U.T for U, row in zip(vectors, values, strict=True))  # type: ignore[return-value]


def differentiate(
    vectors: np.ndarray, values: np.ndarray, function: Function, directions: np.ndarray
) -> np.ndarray:
    weights = function.divided_differences(values).astype(vectors.dtype)
    symmetric = (directions + directions.mT) / 2
    return vectors @ (weights * (vectors.mT @ symmetric @ vectors)) @ vectors.mT


def karcher_hessian(vectors: np.ndarray, values: np.ndarray, weights: np.ndarray) -> Callable:
    step = max(1, 2**17 // values.shape[1] ** 2)

    def product(direction: np.ndarray) -> np.ndarray:
        total = np.zeros_like(direction)
        for start in range(0, len(values), step):
            U, x = vectors[start : start + step], values[start : start + step]
            curvature = LOG.divided_differences(x) * (x[:, None] + x[:, :, None]) / 2
            terms = U @ (curvature * (U.mT @ direction @ U)) @ U.mT
            total += np.tensordot(weights[start : start + step], terms, 1)
        return total

    return product


def screen(X: np.ndarray, asymmetry: float, margin: float, flat: float) -> np.ndarray:
    passed = np.zeros(len(X), dtype=bool)
    with np.errstate(all="ignore"):
        for index, matrix in enumerate(X):
            power = matrix.diagonal()
            largest = power.max()
            if power.min() > flat * largest and (matrix - matrix.T).max() <= asymmetry * largest:
                shrunk = matrix.copy()
                np.fill_diagonal(shrunk, power - margin * power)
                passed[index] = dpotrf(shrunk.T, overwrite_a=1, clean=0)[1] == 0
    return passed
