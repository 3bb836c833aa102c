"""`Classifier` and `Regressor`: the bases of the estimators that predict."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score

from spdsk.base.estimator import Estimator
from spdsk.base.inputs.validation import check_targets
from spdsk.base.tags import Tags
from spdsk.trials.container import Trials


class Classifier(ClassifierMixin, Estimator):
    """The base class for a classifier of your own.

    You write how to learn and how to score the classes. The base checks the input, and turns your
    scores into ``predict``, ``predict_proba``, ``decision_function`` and ``score``.

    Define ``_fit(self, X, y)`` and ``_logits(self, X)``. ``y`` holds 0, 1, ...: indices into
    ``classes_``. ``_logits`` returns an array of shape (n_trials, n_classes) whose softmax is the
    probabilities. A wrong shape or a NaN is refused.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The sorted labels. It is set before ``_fit`` is called.

    See Also
    --------
    Regressor : The base for predicting a number.
    Tags : Declares what the classifier takes and does.
    check_estimator : Checks a subclass.

    Notes
    -----
    In a hook, ``X`` is always `Trials` of the kind that the `Tags` name, by default matrices. The
    values are finite and read-only, and the channels are in the training order. Matrices are
    float64 and positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.base import Classifier
    >>> class NearestLogPower(Classifier):
    ...     def _log_power(self, X):
    ...         return np.log(np.einsum("...ii->...i", X.data)).reshape(len(X), -1)
    ...
    ...     def _fit(self, X, y):
    ...         power = self._log_power(X)
    ...         self.means_ = np.stack([power[y == k].mean(axis=0) for k in np.unique(y)])
    ...
    ...     def _logits(self, X):
    ...         return -((self._log_power(X)[:, None] - self.means_) ** 2).sum(axis=-1)
    >>> X = np.array([np.diag([1.0, 4.0]), np.diag([4.0, 1.0])])
    >>> NearestLogPower().fit(X, ["left", "right"]).predict([np.diag([3.0, 1.0])]).tolist()
    ['right']
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True}
    __metadata_request__decision_function: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def _logits(self, trials: Trials) -> np.ndarray:
        """Scores of shape (n_trials, n_classes) whose softmax is the probabilities."""
        raise NotImplementedError(f"{type(self).__name__} must define _logits(self, X).")

    def _guess(self) -> np.ndarray:
        """The probabilities while a stream has too few trials to decode."""
        return np.full(len(self.classes_), 1 / len(self.classes_))

    def _finite_logits(self, trials: Trials) -> np.ndarray:
        with self._working("running"):
            logits = np.asarray(self._logits(trials))
        if logits.dtype.kind == "f" and logits.ndim == 2 and (logits == -np.inf).any():
            # The logarithm of a probability of zero becomes that of the smallest float.
            logits = np.maximum(logits, logits.max(axis=1, keepdims=True) - 700)
        return self._checked(logits, "_logits", len(trials), self.classes_.shape).astype(np.float64)

    def _pass_on(self, trials: Trials) -> Trials:
        return trials.with_data(softmax(self._finite_logits(self._conform(trials)), axis=1))

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Predict the most probable class of each trial.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        labels : array of shape (n_trials,)
            Labels from ``classes_``, of the type that ``fit`` was given.
        """
        best = self._finite_logits(self._check_input(X, groups)).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any, groups: Any = None) -> np.ndarray:
        """Estimate the probability of each class for each trial.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        probabilities : array of shape (n_trials, n_classes)
            The columns follow ``classes_``, and each row sums to 1.
        """
        return softmax(self._finite_logits(self._check_input(X, groups)), axis=1)

    def decision_function(self, X: Any, groups: Any = None) -> np.ndarray:
        """Score each class for each trial. A higher score means a more probable class.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        scores : array of shape (n_trials, n_classes) or (n_trials,)
            The columns follow ``classes_``, and their softmax is the probabilities. With two
            classes there is one number for each trial, the log-odds of ``classes_[1]``.
        """
        logits = self._finite_logits(self._check_input(X, groups))
        return logits[:, 1] - logits[:, 0] if logits.shape[1] == 2 else logits

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Measure the accuracy on labelled trials.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.
        y : array of shape (n_trials,)
            Their true labels.
        sample_weight : array of shape (n_trials,), optional
            How much each trial counts.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        accuracy : float
            The share of trials that are predicted correctly, from 0 to 1.
        """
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
    """The base class for a method of your own that predicts a number, such as an age.

    You write how to learn and how to predict. The base checks the input, and adds ``fit``,
    ``predict`` and ``score``.

    Define ``_fit(self, X, y)``, in which ``y`` holds floats, and ``_predict(self, X)``, which
    returns an array of shape (n_trials,). A wrong shape or a NaN is refused.

    See Also
    --------
    Classifier : The base for predicting a class.
    Tags : Declares what the regressor takes and does.
    check_estimator : Checks a subclass.

    Notes
    -----
    In a hook, ``X`` is always `Trials` of the kind that the `Tags` name, by default matrices. The
    values are finite and read-only, and the channels are in the training order. Matrices are
    float64 and positive definite.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.base import Regressor
    >>> class VolumeLine(Regressor):
    ...     def _fit(self, X, y):
    ...         self.line_ = np.polyfit(np.linalg.slogdet(X.data)[1], y, 1)
    ...
    ...     def _predict(self, X):
    ...         return np.polyval(self.line_, np.linalg.slogdet(X.data)[1])
    >>> X = np.array([np.eye(2), 4 * np.eye(2)])
    >>> VolumeLine().fit(X, [20, 40]).predict([2 * np.eye(2)]).round().tolist()
    [30.0]
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    __metadata_request__predict: ClassVar = {"groups": True}
    __metadata_request__score: ClassVar = {"groups": True}

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.numeric_target = True
        return tags

    def _predict(self, trials: Trials) -> np.ndarray:
        """Predictions of shape (n_trials,)."""
        raise NotImplementedError(f"{type(self).__name__} must define _predict(self, X).")

    def predict(self, X: Any, groups: Any = None) -> np.ndarray:
        """Predict a number for each trial.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        values : array of shape (n_trials,)
            The predictions, in the unit of the training targets.
        """
        trials = self._check_input(X, groups)
        with self._working("running"):
            values = self._predict(trials)
        return self._checked(values, "_predict", len(trials), ()).astype(np.float64)

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> float:
        """Measure R², the share of the targets' variance that the predictions explain.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.
        y : array of shape (n_trials,)
            Their true targets.
        sample_weight : array of shape (n_trials,), optional
            How much each trial counts.
        groups : array of shape (n_trials,), optional
            Each trial's domain, if ``X`` carries no ids.

        Returns
        -------
        r2 : float
            1 is perfect, 0 is as good as always predicting the mean of ``y``, and less is worse.
        """
        predicted = self.predict(X, groups)
        y = check_targets(y, len(predicted), type(self).__name__)
        return float(r2_score(y, predicted, sample_weight=sample_weight))
