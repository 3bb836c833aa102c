"""L2-penalised logistic regression by preconditioned L-BFGS.

It minimises what scikit-learn's ``LogisticRegression`` does. Two things make it faster: the
features' covariance stands in for the Hessian, and a line search needs no pass over the data.
"""

import warnings
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, helmert
from scipy.linalg.lapack import dpotrs
from sklearn.exceptions import ConvergenceWarning

from spdsk.base.inputs.validation import chunks

TOLERANCE = 1e-4
"""Roughly the root-mean-square error of the logits at which a fit stops."""

_MAX_STEPS = 1000
_MEMORY = 20
_WIDEST_PRECONDITIONED = 800  # past this, the covariance costs more passes than it saves
_CACHED_VALUES = 2**15
_MOST_DOUBLES = 2**18  # larger data is read as float32, whose rounding is far below the tolerance


class _Point(NamedTuple):
    loss: float
    probabilities: np.ndarray


class SoftmaxFits:
    """Fits to the same vectors and labels, one for each row of ``weights``, solved together.

    Each `solve` starts from the last, so a path of penalties is cheap. A row that gives a trial
    no weight holds it out: that fit never sees its label.
    """

    def __init__(self, vectors: np.ndarray, y: np.ndarray, weights: np.ndarray) -> None:
        n_trials, n_features = vectors.shape
        n_classes = y.max() + 1
        self.totals = weights.sum(axis=1)[:, None, None]
        self.shares = weights[:, None] / self.totals
        self.targets = self.shares * (y == np.arange(n_classes)[:, None])
        # Logits sum to zero at the optimum, so K classes need K - 1 contrasts.
        self.contrasts = helmert(n_classes)
        self.centre = np.full(n_trials, 1 / n_trials) @ vectors
        self.vectors = np.empty(vectors.shape, "f" if vectors.size > _MOST_DOUBLES else "d")
        np.subtract(vectors, self.centre, out=self.vectors, casting="same_kind")
        self.covariance = None
        if n_features <= min(_WIDEST_PRECONDITIONED, n_trials / 2):
            self.covariance = (self.vectors.T @ self.vectors).astype(np.float64) / n_trials
        else:
            power = float(np.vdot(self.vectors, self.vectors)) / n_trials
            self.variance = power / min(vectors.shape)
        # BLAS copies a large operand before a thin product, but reads a small one in place.
        thin = 1 < len(weights) * (n_classes - 1) <= 8 and n_features <= _WIDEST_PRECONDITIONED
        self.blocks = list(chunks(vectors, _CACHED_VALUES)) if thin else [slice(None)]
        # (fits, contrasts, features + 1): the last is the intercept at the centre.
        self.terms = np.zeros((len(weights), n_classes - 1, n_features + 1))
        priors = np.log(np.maximum(self.targets.sum(axis=2), 1e-300))
        self.terms[..., -1] = priors @ self.contrasts.T
        self.logits = np.repeat(self.contrasts.T @ self.terms[..., -1:], n_trials, axis=2)

    def linear_terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients (fits, classes, features) and intercepts (fits, classes)."""
        terms = self.contrasts.T @ self.terms
        return terms[..., :-1], terms[..., -1] - terms[..., :-1] @ self.centre

    def solve(self, C: float, tolerance: float = TOLERANCE) -> None:
        """Move every fit to its optimum for this ``C``."""
        # scikit-learn penalises two classes by their one log-odds, which is twice as hard.
        penalty = (2 if len(self.contrasts) == 1 else 1) / (C * self.totals)
        penalties = penalty * np.append(np.ones(len(self.centre)), 0)
        point = self._evaluate(self.logits)
        gradient = self._gradient(point) + penalties * self.terms
        history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=_MEMORY)
        self.curvature = np.inf
        for _ in range(_MAX_STEPS):
            self._precondition_at(point, float(penalty.mean()))
            direction = -self._inverse_hessian(gradient, history)
            slope = np.vdot(gradient, direction)
            if -slope <= max(tolerance**2 * self.curvature * len(self.terms), 1e-14 * point.loss):
                return
            found = self._search(point, direction, slope, penalties)
            if found is None:  # rounding allows no better
                return
            length, point = found
            gradient, previous = self._gradient(point) + penalties * self.terms, gradient
            step, change = length * direction, gradient - previous
            if (product := np.vdot(step, change)) > 0:
                history.append((step, change, product))
        warnings.warn(
            f"Logistic regression did not converge with C={C:g}. Lower C.",
            ConvergenceWarning,
            stacklevel=2,
        )

    def _evaluate(self, logits: np.ndarray) -> _Point:
        shifted = logits - logits.max(axis=1, keepdims=True)
        loss = -np.vdot(self.targets, shifted)
        probabilities = np.exp(shifted, out=shifted)
        sums = probabilities.sum(axis=1, keepdims=True)
        probabilities /= sums
        return _Point(loss + np.vdot(self.shares, np.log(sums)), probabilities)

    def _residuals(self, point: _Point) -> np.ndarray:
        return self.shares * point.probabilities - self.targets

    def _gradient(self, point: _Point) -> np.ndarray:
        residuals = self.contrasts @ self._residuals(point)
        rows = residuals.reshape(-1, len(self.vectors))
        factors, slopes = rows.astype(self.vectors.dtype), np.zeros((len(rows), len(self.centre)))
        for part in self.blocks:
            slopes += factors[:, part] @ self.vectors[part]
        return np.hstack([slopes, rows.sum(axis=1, keepdims=True)]).reshape(self.terms.shape)

    def _logits_of(self, terms: np.ndarray) -> np.ndarray:
        rows = terms.reshape(-1, terms.shape[-1])
        slopes = rows[:, :-1].astype(self.vectors.dtype)
        logits = np.empty((len(rows), len(self.vectors)))
        for part in self.blocks:
            logits[:, part] = slopes @ self.vectors[part].T
        logits += rows[:, -1:]
        return self.contrasts.T @ logits.reshape(*terms.shape[:2], -1)

    def _precondition_at(self, point: _Point, penalty: float) -> None:
        """The Hessian is about curvature x covariance + penalty; sure trials add no curvature."""
        purity = np.vdot(self.shares * point.probabilities, point.probabilities) / len(self.terms)
        curvature = max((1 - purity) / len(self.contrasts), 1e-10)
        if 0.5 < curvature / self.curvature < 2:
            return
        self.curvature = curvature
        if self.covariance is None:
            self.scale = curvature * self.variance + penalty
            return
        floor = 10 * np.finfo(self.vectors.dtype).eps * curvature * np.trace(self.covariance)
        hessian = curvature * self.covariance + (penalty + floor) * np.eye(len(self.centre))
        self.factor = cholesky(hessian.T, overwrite_a=True, check_finite=False)

    def _precondition(self, gradient: np.ndarray) -> np.ndarray:
        rows = gradient.reshape(-1, gradient.shape[-1])
        if self.covariance is None:
            slopes = rows[:, :-1] / self.scale
        else:
            slopes = dpotrs(self.factor, rows[:, :-1].T)[0].T
        return np.hstack([slopes, rows[:, -1:] / self.curvature]).reshape(gradient.shape)

    def _inverse_hessian(self, gradient: np.ndarray, history: deque) -> np.ndarray:
        """The two loops of L-BFGS."""
        result, amounts = gradient.copy(), []
        for step, change, product in reversed(history):
            amounts.append(np.vdot(step, result) / product)
            result -= amounts[-1] * change
        result = self._precondition(result)
        if history and self.covariance is None:
            _, change, product = history[-1]
            result *= product / np.vdot(change, self._precondition(change))
        for (step, change, product), amount in zip(history, reversed(amounts), strict=True):
            result += (amount - np.vdot(change, result) / product) * step
        return result

    def _search(
        self, point: _Point, direction: np.ndarray, slope: float, penalties: np.ndarray
    ) -> tuple[float, _Point] | None:
        """Take Newton's step along the direction, halved until the objective falls."""
        moved = self._logits_of(direction)
        weighted = point.probabilities * moved
        mean = weighted.sum(axis=1, keepdims=True)
        variance = np.vdot(self.shares * weighted, moved) - np.vdot(self.shares * mean, mean)
        shrink = penalties * direction
        linear, square = np.vdot(shrink, self.terms), np.vdot(shrink, direction)
        length = -slope / max(variance + square, -slope * 1e-6)
        for _ in range(40):
            logits = self.logits + length * moved
            trial = self._evaluate(logits)
            change = trial.loss - point.loss + length * (linear + length * square / 2)
            if change <= 1e-4 * length * slope:
                self.logits, self.terms = logits, self.terms + length * direction
                return length, trial
            length /= 2
        return None


def fit_logistic(
    vectors: np.ndarray, y: np.ndarray, C: float, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and intercepts with one row per class. ``y`` holds every class index."""
    fits = SoftmaxFits(vectors, y, np.ones((1, len(y))) if weights is None else weights[None])
    fits.solve(C)
    coefficients, intercepts = fits.linear_terms()
    return coefficients[0], intercepts[0]


def row_per_class(terms: np.ndarray) -> np.ndarray:
    """For two classes scikit-learn has one row, the log-odds of the second. This gives each one."""
    return np.concatenate([-terms, terms]) / 2 if len(terms) == 1 else terms
