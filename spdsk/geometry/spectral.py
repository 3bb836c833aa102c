"""Spectral operations on a flat batch ``(n, d, d)``, by the compiled kernels or by LAPACK.

Nothing is checked here: a bad matrix gives NaN in its own place and nowhere else.

LAPACK takes batches of under four to eight matrices (more for larger ones) or 1,200 entries, and
sizes over 400. `lanes` takes the rest up to size 128, and `wide` those above. Those kernels
decompose float32 in float32, as LAPACK's ``ssyevd`` does; NumPy converts it to float64.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from spdsk.geometry import lapack
from spdsk.geometry.lanes import can_compile
from spdsk.geometry.scalar import Function

LARGEST_LANE_SIZE = 128
LARGEST_PANEL_SIZE = 400
FEWEST_LANE_ENTRIES = 1200
_FEWEST_SKETCH_ENTRIES = 2**15
_ASYMMETRY = 1e-5
_SLAB_ENTRIES = 2**21


def lanes_win(count: int, size: int) -> bool:
    """Whether the lane kernels beat LAPACK, given their fixed cost and their cache footprint."""
    if size > LARGEST_PANEL_SIZE or size < 2:
        return False
    enough = count >= 4 + min(size // 32, 4) and count * size * size >= FEWEST_LANE_ENTRIES
    return enough and can_compile()


def _compiled(size: int) -> ModuleType:
    # Numba takes half a second to import.
    from spdsk.geometry import wide
    from spdsk.geometry.lanes import batch

    return batch if size <= LARGEST_LANE_SIZE else wide


def _engine(count: int, size: int) -> ModuleType:
    return _compiled(size) if lanes_win(count, size) else lapack


def wide_engine(count: int, size: int) -> ModuleType | None:
    """`spdsk.geometry.wide`, if it takes such a batch. It has shortcuts that the others lack."""
    return _compiled(size) if size > LARGEST_LANE_SIZE and lanes_win(count, size) else None


class Spectrum(NamedTuple):
    """Eigenvalues (n, d) in any order, and eigenvectors in the layout of their engine."""

    values: np.ndarray
    vectors: np.ndarray

    @property
    def _engine(self) -> ModuleType:
        return _engine(*self.values.shape)

    def compose(self, values: np.ndarray, *, packed: bool = False) -> np.ndarray:
        """The matrices with these eigenvectors and new values; vectorised if ``packed``."""
        return self._engine.compose(self.vectors, values, packed)

    def compose_sum(self, values: np.ndarray) -> np.ndarray:
        """The sum of `compose` over the batch."""
        return self._engine.compose_sum(self.vectors, values)

    def differentiate(self, function: Function, directions: np.ndarray) -> np.ndarray:
        """The derivative of a matrix function along the symmetric part of ``directions``."""
        return self._engine.differentiate(self.vectors, self.values, function, directions)

    def karcher_hessian(self, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The Hessian at the identity of half the weighted squared distances, as a product."""
        return self._engine.karcher_hessian(self.vectors, self.values, weights)


class Saved(NamedTuple):
    """What `backward` needs from `forward`."""

    spectrum: Spectrum
    function: Function

    @property
    def values(self) -> np.ndarray:
        return self.spectrum.values


def eigh(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending eigenvalues, and eigenvectors in columns, from the lower triangles."""
    return _engine(*X.shape[:2]).eigh(X)


def eigenvalues(X: np.ndarray, whitener: np.ndarray | None = None) -> np.ndarray:
    """The eigenvalues of ``W X Wᵀ``, in any order."""
    return _engine(*X.shape[:2]).eigenvalues(X, whitener)


def decompose(
    X: np.ndarray, whitener: np.ndarray | None = None, precision: float = 0.0
) -> Spectrum:
    """The decomposition of ``W X Wᵀ``, for one square W.

    Relative errors up to ``precision`` are allowed, which saves sweeps in the lanes.
    """
    return Spectrum(*_engine(*X.shape[:2]).decompose(X, whitener, precision))


def sketch(X: np.ndarray, whitener: np.ndarray, precision: float) -> Spectrum:
    """`decompose` for SPD matrices, in float32 where that keeps them positive and saves time."""
    if X.size >= _FEWEST_SKETCH_ENTRIES and lanes_win(len(X), X.shape[-1]):
        gain = abs(whitener).max()
        with np.errstate(all="ignore"):
            narrow = np.multiply(X, gain**2, np.empty(X.shape, np.float32), casting="same_kind")
        spectrum = decompose(narrow, (whitener / gain).astype(np.float32), precision)
        if 0 < spectrum.values.min() <= spectrum.values.max() < np.inf:
            return spectrum
        del narrow, spectrum
    return decompose(X, whitener, precision)


def forward(X: np.ndarray, function: Function) -> tuple[np.ndarray, Saved]:
    """``f(X)``, and what its gradient needs."""
    spectrum = decompose(X)
    with np.errstate(all="ignore"):
        return spectrum.compose(function.values(spectrum.values)), Saved(spectrum, function)


def backward(saved: Saved, gradient: np.ndarray) -> np.ndarray:
    """The symmetric gradient with respect to the input of `forward`."""
    with np.errstate(all="ignore"):
        return saved.spectrum.differentiate(saved.function, gradient)


def _slabs(X: np.ndarray) -> list[slice]:
    step = max(32, _SLAB_ENTRIES // max(1, X.shape[-1]) ** 2 // 32 * 32)
    return [slice(start, start + step) for start in range(0, len(X), step)]


def apply(
    X: np.ndarray, function: Function, whitener: np.ndarray | None = None, *, packed: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """``f(W X Wᵀ)`` and the eigenvalues, in slabs so that the eigenvectors take little memory."""

    def on_slab(rows: slice) -> tuple[np.ndarray, np.ndarray]:
        spectrum = decompose(X[rows], whitener)
        with np.errstate(all="ignore"):
            mapped = function.values(spectrum.values)
            return spectrum.compose(mapped, packed=packed), spectrum.values

    slabs, size = _slabs(X), X.shape[-1]
    if len(slabs) <= 1:
        return on_slab(slice(None))
    result = np.empty((len(X), size * (size + 1) // 2) if packed else X.shape, X.dtype)
    values = np.empty(X.shape[:2], X.dtype)
    for rows in slabs:
        result[rows], values[rows] = on_slab(rows)
    return result, values


def congruence(X: np.ndarray, W: np.ndarray) -> np.ndarray:
    """``W X Wᵀ`` for one ``(k, d)`` matrix W."""
    result = np.empty((len(X), len(W), len(W)), np.result_type(X, W))
    transposed = np.ascontiguousarray(W.T)
    step = max(1, 2**15 // X.shape[-1] ** 2)  # the half product stays in cache
    for start in range(0, len(X), step):
        part = X[start : start + step]
        half = (part.reshape(-1, X.shape[-1]) @ transposed).reshape(len(part), -1, len(W))
        np.matmul(W, half, out=result[start : start + step])
    return result


def screen(X: np.ndarray, margin: float, flat_power: float) -> np.ndarray:
    """Which float64 matrices are plainly covariances.

    They are finite and symmetric, stay positive definite with the share ``margin`` taken off
    their diagonal, and have no diagonal entry under ``flat_power`` times the largest.
    """
    return _engine(*X.shape[:2]).screen(X, _ASYMMETRY, margin, flat_power)
