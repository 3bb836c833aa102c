"""Logistic regression on tangent vectors, and the choice of its C."""

from typing import Any

import numpy as np
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, StratifiedKFold
from sklearn.utils.class_weight import compute_sample_weight

from spdsk.trials.container import Trials

C_GRID = np.logspace(-4, 1, 11)
_FALLBACK_C = 1.0


def logistic_regression(C: float, class_weight: Any = None) -> LogisticRegression:
    return LogisticRegression(C=C, class_weight=class_weight, max_iter=1000, warm_start=True)


def linear_terms(model: LogisticRegression) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and intercepts with one row per class, for two classes too."""
    if len(model.coef_) > 1:
        return model.coef_, model.intercept_
    sides = np.array([-0.5, 0.5])
    return sides[:, None] * model.coef_, sides * model.intercept_


def inner_folds(trials: Trials, y: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Up to five folds that hold out whole subjects, else whole domains, else trials."""
    n_classes = y.max() + 1
    for ids in (trials.subjects, trials.domains):
        if ids is not None and (count := len(np.unique(ids))) > 1:
            folds = GroupKFold(min(5, count)).split(y, y, ids)
            if usable := [fold for fold in folds if len(np.unique(y[fold[0]])) == n_classes]:
                return usable
    smallest = np.bincount(y).min()
    return list(StratifiedKFold(min(5, smallest)).split(y, y)) if smallest > 1 else []


def choose_C(vectors: np.ndarray, y: np.ndarray, trials: Trials, class_weight: Any) -> float:
    """The C with the least held-out log-loss, which is far less noisy than accuracy."""
    folds = inner_folds(trials, y)
    if not folds:
        return _FALLBACK_C
    models = [logistic_regression(C_GRID[0], class_weight) for _ in folds]
    weights = compute_sample_weight(class_weight, y)
    losses: list[float] = []
    for C in C_GRID:
        loss = 0.0
        for model, (train, test) in zip(models, folds, strict=True):
            coefficients, intercepts = linear_terms(
                model.set_params(C=C).fit(vectors[train], y[train])
            )
            logs = log_softmax(vectors[test] @ coefficients.T + intercepts, axis=1)
            loss -= weights[test] @ logs[np.arange(len(test)), y[test]]
        losses.append(loss)
        if len(losses) - np.argmin(losses) > 2:
            break  # past the minimum, where the fits are slowest
    return float(C_GRID[np.argmin(losses)])
