"""`Classifier` and `Regressor`: the bases of the estimators that predict."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score

from spdsk.base.estimator import Estimator
from spdsk.base.inputs.validation import check_targets
from spdsk.trials.container import Trials


class Classifier(ClassifierMixin, Estimator):
    """Derives every kind of prediction from one hook, `_logits`."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    __metadata_request__decision_function: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def _needs_labels(self) -> bool:
        return True

    def _logits(self, trials: Trials) -> np.ndarray:
        """Scores of shape (n_trials, n_classes) whose softmax is the probabilities."""
        raise NotImplementedError

    def _finite_logits(self, trials: Trials) -> np.ndarray:
        with self._threads():
            return self._finite(self._logits(trials))

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """The most probable label of each trial, in the type that `fit` was given."""
        best = self._finite_logits(self._check_input(X, groups)).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """Probabilities of shape (n_trials, n_classes), in the order of ``classes_``."""
        return softmax(self._finite_logits(self._check_input(X, groups)), axis=1)

    def decision_function(self, X: Any, groups: Any = None) -> np.ndarray:
        """A score per class; with two classes, the log-odds of the second."""
        logits = self._finite_logits(self._check_input(X, groups))
        return logits[:, 1] - logits[:, 0] if logits.shape[1] == 2 else logits

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Accuracy, weighted by ``sample_weight`` if given."""
        predicted, y = self.predict(X, groups), np.asarray(y).ravel()
        if y.shape != predicted.shape:
            raise ValueError(f"y has {len(y)} labels for {len(predicted)} trials.")
        if isinstance(y[0], str) != isinstance(predicted[0], str):
            raise ValueError(
                f"y holds labels such as {y[0]!r}, but the classes are {self.classes_.tolist()}. "
                "Use one type of label."
            )
        return float(np.average(predicted == y, weights=sample_weight))


class Regressor(RegressorMixin, Estimator):
    """Predicts one number per trial through the hook `_predict`. `_fit` gets float targets."""

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def _needs_labels(self) -> bool:
        return True

    def _check_y(self, y: Any, n_trials: int) -> np.ndarray:
        return check_targets(y, n_trials, type(self).__name__)

    def _predict(self, trials: Trials) -> np.ndarray:
        """Predictions of shape (n_trials,)."""
        raise NotImplementedError

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """The predicted target of each trial."""
        trials = self._check_input(X, groups)
        with self._threads():
            return self._finite(self._predict(trials))

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """R², weighted by ``sample_weight`` if given."""
        predicted = self.predict(X, groups)
        y = check_targets(y, len(predicted), type(self).__name__)
        return float(r2_score(y, predicted, sample_weight=sample_weight))
