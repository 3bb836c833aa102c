"""Spectral operations on a flat batch ``(n, d, d)``, unchecked."""

from typing import NamedTuple

import numpy as np

from spdsk.geometry.scalar import Function


class Spectrum(NamedTuple):
    """What `backward` needs from `forward`. The layout of ``vectors`` is private."""

    values: np.ndarray
    vectors: np.ndarray
    function: Function


def decompose(X: np.ndarray, whitener: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    X = X if whitener is None else congruence(X, whitener)
    bad = ~np.isfinite(X).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(bad[:, None, None], 0, X) if bad.any() else X)
    values[bad] = np.nan
    return values, vectors


def eigenvalues(X: np.ndarray, whitener: np.ndarray | None = None) -> np.ndarray:
    return np.linalg.eigvalsh(X if whitener is None else congruence(X, whitener))


def congruence(X: np.ndarray, W: np.ndarray) -> np.ndarray:
    """``W X Wᵀ`` for one ``(k, d)`` matrix W."""
    return W @ X @ W.T


def forward(
    X: np.ndarray, function: Function, whitener: np.ndarray | None = None
) -> tuple[np.ndarray, Spectrum]:
    """``f(W X Wᵀ)``, and what its gradient needs. A bad matrix gives NaN in its place only."""
    values, vectors = decompose(X, whitener)
    scaled = vectors * function.values(values).astype(X.dtype)[:, None]
    return scaled @ vectors.mT, Spectrum(values, vectors, function)


def apply(
    X: np.ndarray, function: Function, whitener: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    result, spectrum = forward(X, function, whitener)
    return result, spectrum.values


def backward(spectrum: Spectrum, gradient: np.ndarray) -> np.ndarray:
    """The symmetric gradient with respect to the matrices that `forward` decomposed."""
    U = spectrum.vectors
    weights = spectrum.function.divided_differences(spectrum.values).astype(U.dtype)
    return U @ (weights * (U.mT @ ((gradient + gradient.mT) / 2) @ U)) @ U.mT


def screen(X: np.ndarray, margin: float, flat_power: float) -> np.ndarray:
    """Whether each matrix is symmetric and stays definite with its diagonal cut by ``margin``."""
    with np.errstate(all="ignore"):
        scale = np.sqrt(np.einsum("nii->ni", X))
        C = X / scale[:, None] / scale[:, :, None]
        fine = abs(C - C.mT).max(axis=(1, 2)) < 1e-5
        fine &= scale.min(axis=1) > 1e-6 * scale.max(axis=1)
    if fine.all():
        try:
            np.linalg.cholesky(C - margin * np.eye(X.shape[1]))
            return fine
        except np.linalg.LinAlgError:
            pass
    fine[fine] = np.linalg.eigvalsh(C[fine])[:, 0] > margin
    return fine
