"""The affine-invariant (Karcher) mean, by Newton's method.

One decomposition of the batch gives the gradient and also the Hessian, whose products are
only matrix multiplications. Two or three steps replace some twenty of gradient descent.

The first pass over a large batch and the Hessian are in float32; the passes that set the accuracy
are in float64. Estimators stop within `TOLERANCE` of the mean, and `spdsk.geometry.mean` within
about 1e-11.

For wide matrices (above size 128) the search starts midway between the arithmetic and harmonic
means, which often saves a step. If the last step is tiny, their tangent vectors are corrected to
first order instead of decomposed again, so those of ``fit_transform`` agree with those of
``transform`` within `TOLERANCE`.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from spdsk.geometry import spectral
from spdsk.geometry.arguments import refuse_indefinite
from spdsk.geometry.functions import roots
from spdsk.geometry.packing import unvectorize

TOLERANCE = 5e-7
"""Distance from the true mean at which estimators stop. Single entries are ten times closer."""

_MAX_STEPS = 60
_ROUGH = 3e-4


def karcher_mean(
    X: np.ndarray, weights: np.ndarray, tolerance: float = TOLERANCE, *, confirm: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """The mean, and the matrices' tangent vectors at it if the last pass left those.

    ``confirm`` is for a caller who wants the vectors: aligned matrices then take a single pass.
    """
    size = X.shape[-1]
    estimate, wide = np.tensordot(weights, X, 1), spectral.wide_engine(len(X), size)
    # The first step is inexact anyway, so its decomposition may be too.
    precision = _ROUGH
    if confirm and _looks_aligned(estimate):
        estimate, precision = np.eye(size), tolerance / 1000
    elif wide:
        estimate = _toward_harmonic_mean(estimate, wide.sum_of_inverses, X, weights)
    # The last accepted point, as its root, gradient norm and step.
    root, norm, step = estimate, np.inf, np.zeros_like(estimate)
    sketched = False
    for _ in range(_MAX_STEPS):
        may_confirm = confirm and precision < tolerance
        new_root, whitener = roots(estimate) if may_confirm else _factors(estimate)
        spectrum = logs = None  # free the last pass's eigenvectors first
        decompose = spectral.sketch if precision == _ROUGH else spectral.decompose
        spectrum = decompose(X, whitener, precision)
        if not spectrum.values.min() > 0:  # far quicker than the minimum of each row
            refuse_indefinite(~(spectrum.values.min(axis=1) > 0))
        if may_confirm and wide:  # even a pass that falls short can pass its vectors on
            logs = spectrum.compose(np.log(spectrum.values), packed=True)
            gradient = unvectorize(weights @ logs)
        else:
            gradient = spectrum.compose_sum(np.log(spectrum.values) * weights[:, None])
        new_norm = float(np.linalg.norm(gradient))
        if new_norm <= tolerance and precision < tolerance:
            if may_confirm and logs is None:
                logs = spectrum.compose(np.log(spectrum.values), packed=True)
            return estimate, logs
        if new_norm >= norm and sketched:
            norm = np.inf  # rounding may have misled the first step, so start again from here
        elif new_norm >= norm:
            if norm < 1e-4:
                return root @ root.T, None  # rounding in ill-conditioned matrices allows no better
            step /= 2
            estimate = _move(root, step)
            continue
        # A change of scale is solved exactly, so only the rest tells how fast Newton converges.
        level = np.trace(gradient) / size * np.eye(size)
        shape = gradient - level
        residual = float(np.linalg.norm(shape))
        expected = new_norm * (residual / norm) ** 2 if norm < np.inf else np.inf
        last = expected < tolerance / 10
        accuracy = tolerance / 2 if last else residual * min(0.05, residual / 200)
        if wide and precision == _ROUGH:  # its start is nearer, and its passes cost more products
            accuracy = max(accuracy / 5, precision / 2)
        accuracy = max(accuracy, tolerance / 2)
        step = level + _solve(spectrum.karcher_hessian(weights), shape, accuracy)
        root, norm = (
            new_root,
            (new_norm if norm < np.inf else max(residual, 10 * precision, tolerance)),
        )
        sketched = precision == _ROUGH
        precision = tolerance / (1000 if confirm else 10)
        estimate = _move(root, step)
        if last:
            return estimate, _carried(logs, spectrum, root, estimate, tolerance)
    warnings.warn(
        f"The Riemannian mean did not converge (gradient norm {norm:.1e}). The matrices are "
        "nearly singular: regularise them.",
        RuntimeWarning,
        stacklevel=2,
    )
    return estimate, None


def _factors(estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A Cholesky factor and its inverse, which cost far less than symmetric roots."""
    factor, failed = dpotrf(estimate, lower=1)
    return roots(estimate) if failed else (factor, dtrtri(factor, lower=1)[0])


def _toward_harmonic_mean(
    average: np.ndarray, sum_of_inverses: Callable, X: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Midway between the arithmetic and the harmonic mean, whose leading errors cancel."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):  # a pass will name the culprit
        factor = np.linalg.cholesky(average)
        values, vectors = np.linalg.eigh(factor.T @ sum_of_inverses(X, weights) @ factor)
        if values[0] > 0.5:  # at least 1, unless rounding has spoilt the inverses
            factor = factor @ (vectors * values**-0.25)
            return factor @ factor.T
    return average


def _carried(
    logs: np.ndarray | None,
    spectrum: spectral.Spectrum,
    root: np.ndarray,
    mean: np.ndarray,
    tolerance: float,
) -> np.ndarray | None:
    """Tangent vectors at ``root @ root`` moved to ``mean``, if first order is exact enough."""
    if logs is None or not (wide := spectral.wide_engine(*spectrum.values.shape)):
        return None
    change = roots(mean)[1] @ root - np.eye(len(root))
    spread = np.ptp(np.log(spectrum.values), axis=1).max()
    if np.linalg.norm(change.T @ change) * (1 + spread) > tolerance:
        return None
    wide.move_logs(spectrum.vectors, spectrum.values, logs, change)
    return logs


def _looks_aligned(average: np.ndarray) -> bool:
    """Aligned matrices have the identity as their mean, which one pass then confirms."""
    level = np.trace(average) / len(average)
    spread = np.linalg.norm(average - level * np.eye(len(average))) / np.sqrt(len(average))
    return bool(1 <= level < 4 and spread < 0.4 * level)


def _move(root: np.ndarray, step: np.ndarray) -> np.ndarray:
    if np.vdot(step, step) < 1e-5:  # these terms of the exponential leave under 1e-12
        factor = root + root @ (step / 2 + step @ step @ (np.eye(len(step)) / 8 + step / 48))
    else:
        values, vectors = np.linalg.eigh(step)
        factor = root @ (vectors * np.exp(values / 2))
    return factor @ factor.T


def _solve(hessian: Callable, gradient: np.ndarray, accuracy: float) -> np.ndarray:
    """Conjugate gradients on symmetric matrices.

    The Hessian is at least the identity and usually near it, which is why one closing
    Richardson step, costing no product, gains about as much as another iteration.
    """
    solution, residual = np.zeros_like(gradient), gradient
    direction, energy, length = gradient, np.vdot(gradient, gradient), 1.0
    contraction = 1.0
    for _ in range(30):
        if np.sqrt(energy) * contraction <= accuracy:
            break
        curved = hessian(direction)
        length = energy / np.vdot(direction, curved)
        solution = solution + length * direction
        residual = residual - length * curved
        energy, previous = np.vdot(residual, residual), energy
        contraction = min(1.0, 2 * np.sqrt(energy / previous))
        direction = residual + energy / previous * direction
    return solution + length * residual
