"""The choice of C for logistic regression on tangent vectors."""

import numpy as np
from scipy.special import log_softmax

from spdsk.linear.softmax import SoftmaxFits
from spdsk.model_selection.inner_folds import enough_folds
from spdsk.trials.container import Trials

C_GRID = np.logspace(-4, 1, 11)
_FALLBACK_C = 1.0
_TUNING_TOLERANCE = 1e-3


def choose_C(
    vectors: np.ndarray, y: np.ndarray, trials: Trials, weights: np.ndarray | None = None
) -> float:
    """The C with the least held-out log-loss, which is far less noisy than accuracy."""
    folds = enough_folds(trials, y)
    if not folds:
        return _FALLBACK_C
    trained, tested = np.zeros((2, len(folds), len(y)))
    for number, (train, test) in enumerate(folds):
        trained[number, train] = tested[number, test] = 1
    weights = np.ones(len(y)) if weights is None else weights
    fits = SoftmaxFits(vectors, y, trained * weights)
    losses: list[float] = []
    for C in C_GRID:
        fits.solve(C, _TUNING_TOLERANCE)
        logs = log_softmax(fits.logits, axis=1)[:, y, np.arange(len(y))]
        losses.append(-np.vdot(tested * weights, logs))
        if len(losses) - np.argmin(losses) > 2:
            break  # past the minimum, where the fits are slowest
    return float(C_GRID[np.argmin(losses)])
