"""`SubjectGridSearch`: tuning that holds out whole subjects, also inside MOABB."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.model_selection import GridSearchCV
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from spdsk.classifiers.logistic import inner_folds
from spdsk.trials.estimator import CONTEXT, as_trials
from spdsk.trials.validation import check_labels


def _inner_has(method: str) -> Callable[[Any], bool]:
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), method)


class SubjectGridSearch(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """A grid search whose inner folds hold out whole subjects.

    MOABB's ``param_grid`` shuffles subjects across its inner folds, and so picks what suits
    people it has seen. This uses up to five folds of subjects; for one subject, of sessions;
    and for one session, of trials. The target's calibration trials reach only the final fit.

    Parameters
    ----------
    estimator : classifier or Pipeline
    param_grid : dict or list of dict
        As in ``GridSearchCV``.
    scoring : str or callable, optional
        By default, the estimator's ``score``.
    n_jobs : int, optional
        Candidates fitted in parallel.

    Attributes
    ----------
    best_estimator_ : the best candidate, fitted on all trials
    best_params_ : dict
    cv_results_ : dict, as in ``GridSearchCV``

    Examples
    --------
    >>> from spdsk import TSLR, Covariances
    >>> from spdsk.datasets import simulate
    >>> X, y = simulate(n_subjects=3, n_trials=10, n_channels=3)
    >>> search = SubjectGridSearch(TSLR(), {"C": [0.01, 1]})
    >>> list(search.fit(Covariances().fit_transform(X), y).best_params_)
    ['C']
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(("groups", *CONTEXT), True)

    def __init__(
        self, estimator: Any, param_grid: Any, *, scoring: Any = None, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, groups: Any = None, **context: Any) -> Self:
        """Search, then fit the best candidate on all trials.

        Parameters
        ----------
        X : array, Trials or mne.Epochs
        y : array of shape (n_trials,)
        groups : array of shape (n_trials,), optional
            Subject ids, for an ``X`` that carries none.
        **context
            What MOABB routes to a pipeline: ``subjects``, and the target's calibration trials.
        """
        if unknown := sorted(set(context) - set(CONTEXT)):
            raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}.")
        trials = as_trials(X, groups, context.get("subjects"))
        classes, codes = check_labels(y, len(trials), type(self).__name__)
        if not (folds := inner_folds(trials, codes)):
            raise ValueError("A grid search needs at least two training trials of each class.")
        search = GridSearchCV(self.estimator, self.param_grid, scoring=self.scoring, cv=folds)
        search.set_params(refit=False, error_score="raise", n_jobs=self.n_jobs)
        # Routed too, as a step from another library strips the ids from its output.
        ids = {} if trials.subjects is None else {"subjects": trials.subjects}
        with config_context(enable_metadata_routing=True):
            search.fit(trials, y, **self._requested(ids))
            best = clone(self.estimator).set_params(**clone(search.best_params_, safe=False))
            best.fit(X, y, **self._requested({**context, **ids}))
        self.best_estimator_, self.best_params_ = best, search.best_params_
        self.cv_results_, self.classes_ = search.cv_results_, classes
        return self

    def _requested(self, offered: dict[str, Any]) -> dict[str, Any]:
        names = get_routing_for_object(self.estimator).consumes("fit", set(offered))
        return {name: offered[name] for name in names}

    def _ask(self, method: str, X: Any) -> np.ndarray:
        check_is_fitted(self, "best_estimator_")
        return getattr(self.best_estimator_, method)(X)

    def predict(self, X: Any) -> np.ndarray:
        """The best candidate's label for each trial of ``X``."""
        return self._ask("predict", X)

    @available_if(_inner_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """The best candidate's probabilities for each trial of ``X``."""
        return self._ask("predict_proba", X)

    @available_if(_inner_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        """The best candidate's scores for each trial of ``X``."""
        return self._ask("decision_function", X)
