"""The data on which an estimator is checked, and how it is fitted and asked."""

from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier, is_regressor

from spdsk.base import wrapping
from spdsk.base.inputs.validation import holds_matrices
from spdsk.trials.container import Trials

_CHANNELS = ("C3", "C4", "Cz", "FC3", "FC4", "Pz")
_N_DOMAINS, _N_TRIALS, _SFREQ = 3, 24, 128


def simulated(kind: str) -> tuple[Trials, np.ndarray]:
    """Noise in which class k has more power in source k, mixed differently in each domain."""
    rng, size = np.random.default_rng(0), len(_CHANNELS)
    y = np.arange(_N_DOMAINS * _N_TRIALS) % 2
    domains = np.repeat(np.arange(_N_DOMAINS), _N_TRIALS)
    sources = rng.standard_normal((len(y), size, _SFREQ))
    sources[np.arange(len(y)), y] *= 1.8
    mixing = np.eye(size) + 0.15 * rng.standard_normal((_N_DOMAINS, size, size))
    X = Trials(mixing[domains] @ sources, domains + 1, _SFREQ, _CHANNELS)
    if kind == "vectors":
        return X.with_data(np.log(X.data.var(axis=-1))), y
    return X if kind == "signals" else X.with_data(X.data @ X.data.mT / _SFREQ), y


class Example:
    """An estimator with training trials, and the trials of one more domain to test on."""

    def __init__(self, estimator: Any, X: Trials, y: np.ndarray) -> None:
        self.estimator, self.tags = wrapping.seeded(estimator, 0), estimator.__sklearn_tags__()
        new = np.zeros(len(X), dtype=bool)
        new[list(X.domain_rows().values())[-1]] = True
        self.train, self.y, self.test = X[~new], y[~new], X[new]

    def fit(self, X: Any = None, y: Any = None, **options: Any) -> Any:
        """A new copy, fitted to the training trials unless others are given."""
        X, y = self.train if X is None else X, self.y if y is None else y
        return clone(self.estimator).fit(X, y, **options)

    @cached_property
    def fitted(self) -> Any:
        return self.fit()

    @cached_property
    def expected(self) -> np.ndarray:
        return output(self.fitted, self.test)

    def in_unit(self, X: Trials, amplitude: float) -> Trials:
        """The trials with their signals multiplied by ``amplitude``."""
        return X * (amplitude**2 if holds_matrices(X.data) else amplitude)


def output(fitted: Any, X: Any) -> np.ndarray:
    """Probabilities, predicted values or transformed trials, with a row for each trial."""
    if is_regressor(fitted):
        return fitted.predict(X)[:, None]
    return np.array((fitted.predict_proba if is_classifier(fitted) else fitted.transform)(X))


def scores(fitted: Any, X: Any) -> np.ndarray:
    """`output`, with log-probabilities, in which two almost sure answers still differ."""
    values = output(fitted, X)
    return np.log(np.maximum(values, 1e-30)) if is_classifier(fitted) else values
