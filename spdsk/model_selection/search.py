"""`SubjectGridSearch`: tuning that holds out whole subjects, also inside MOABB."""

import copy
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import config_context
from sklearn.base import ClassifierMixin, MetaEstimatorMixin, clone
from sklearn.metrics import check_scoring, get_scorer
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from spdsk.base.estimator import CONTEXT, as_trials
from spdsk.base.inputs.validation import check_labels, check_memory
from spdsk.base.inputs.weights import check_weights
from spdsk.base.tags import Tagged
from spdsk.base.wrapping import requested
from spdsk.model_selection.branches import Data
from spdsk.model_selection.grid import of_best, search_grid, with_settings
from spdsk.model_selection.inner_folds import inner_folds

_BYTES_PER_CANDIDATE = 8_000  # each is an estimator, with a record for each fold


def _inner_has(method: str) -> Callable[[Any], bool]:
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), method)


def check_grid_size(grid: Any, name: str) -> None:
    """Refuse a grid whose candidates could not even be listed."""
    size = sum(math.prod(map(len, part.values())) for part in ParameterGrid(grid).param_grid)
    check_memory(size * _BYTES_PER_CANDIDATE, f"{name}, with {size:,} candidates,", "Search fewer.")


def searched_names(grid: Any) -> set[str]:
    """The parameters that a grid varies, found without listing its candidates."""
    return {name for part in ParameterGrid(grid).param_grid for name in part}


def _own_score(model: Any, X: Any, y: np.ndarray) -> float:
    return model.score(X, y)


def _ask_for_weights(estimator: Any, scoring: Any) -> Any:
    """Have the last step request the weights, and return a scorer that does too."""
    *earlier, last = (
        [step for _, step in estimator.steps] if isinstance(estimator, Pipeline) else [estimator]
    )
    for step in [*earlier, last]:
        if not hasattr(step, "set_fit_request"):
            continue
        requests = getattr(getattr(step.get_metadata_routing(), "fit", None), "requests", {})
        if requests.get("sample_weight", False) is None:
            step.set_fit_request(sample_weight=step is last)
    if not requested(last, "fit", {"sample_weight": None}):
        raise ValueError(f"{type(last).__name__} takes no sample_weight. Leave it out.")
    scorer = copy.deepcopy(get_scorer(scoring or "accuracy"))
    if hasattr(scorer, "set_score_request"):
        scorer.set_score_request(sample_weight=True)
    return scorer


class SubjectGridSearch(ClassifierMixin, MetaEstimatorMixin, Tagged):
    """A grid search whose inner folds hold out whole subjects.

    Use it to choose a classifier's settings for people whom it has not seen. A search on shuffled
    trials, such as MOABB's ``param_grid``, has every person on both sides of each fold, and so
    picks what suits people whom it knows. This tries each candidate on held-out subjects, and then
    fits the best on all trials.

    Parameters
    ----------
    estimator : classifier or Pipeline
        The model to tune. It is cloned.
    param_grid : dict or list of dict
        The values to try for each parameter, as in ``GridSearchCV``.
    scoring : str or callable, optional
        What to maximise. By default, the estimator's ``score``. A plain function gets the whole
        fitted Pipeline, so no work is shared: for speed, give a name or use
        ``sklearn.metrics.make_scorer``.
    n_jobs : int, optional
        How many jobs run at once, as in joblib.

    Attributes
    ----------
    best_estimator_ : estimator
        The best candidate, fitted on all trials.
    best_params_ : dict
        Its settings.
    best_score_ : float
        Its mean score on the inner folds.
    cv_results_ : dict
        Each candidate's settings and scores, under the keys that ``GridSearchCV`` uses.
    classes_ : array of shape (n_classes,)
        The sorted labels.

    See Also
    --------
    compare : Its ``param_grid`` runs the same search within each split of a study.
    run_moabb : Its ``param_grid`` runs it within MOABB.

    Notes
    -----
    There are at most five folds. They hold out subjects; for one subject, sessions; and for one
    session, trials. From 50 subjects on, a hash of each id decides the subject's fold, so the folds
    hardly change between the splits of a study. People who have one label each are dealt so that
    every fold has the same mix. A fold that would train without one of the classes is left out,
    and no fold trains on a trial that overlaps one that it holds out. Calibration trials from
    MOABB reach only the final fit.

    Steps with which several candidates start are fitted once in each fold, and those that need no
    fit are run once for all folds. The scores are still those of ``GridSearchCV`` on the same
    folds. A candidate that raises an error ends the search.

    Examples
    --------
    >>> from spdsk import TSLR, Covariances
    >>> from spdsk.datasets import SubjectGridSearch, simulate
    >>> X, y = simulate(n_subjects=3, n_trials=10, n_channels=3)
    >>> search = SubjectGridSearch(TSLR(), {"C": [0.01, 1]})
    >>> list(search.fit(Covariances().fit_transform(X), y).best_params_)
    ['C']
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(("groups", "sample_weight", *CONTEXT), True)

    def __init__(
        self, estimator: Any, param_grid: Any, *, scoring: Any = None, n_jobs: int | None = None
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any, groups: Any = None, *, sample_weight: Any = None, **context: Any
    ) -> Self:
        """Search, then fit the best candidate on all trials.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            The training trials.
        y : array of shape (n_trials,)
            Their labels.
        groups : array of shape (n_trials,), optional
            Subject ids, for an ``X`` that carries none.
        sample_weight : array of shape (n_trials,), optional
            How much each trial counts, in the fits and in the scores of a named ``scoring``.
        **context
            What MOABB routes to a pipeline: ``subjects``, and the target's calibration trials.

        Returns
        -------
        self : object
            The fitted search.
        """
        if unknown := sorted(set(context) - set(CONTEXT)):
            raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}.")
        trials = as_trials(X, groups, context.get("subjects"))
        classes, codes = check_labels(y, len(trials), type(self).__name__)
        if not (folds := inner_folds(trials, codes)):
            raise ValueError("A grid search needs at least two training trials of each class.")
        check_grid_size(self.param_grid, "param_grid")
        # Routed too, as a step from another library strips the ids from its output.
        ids = {} if trials.subjects is None else {"subjects": trials.subjects}
        with config_context(enable_metadata_routing=True):
            estimator, scoring, weights = clone(self.estimator), self.scoring, {}
            if sample_weight is not None:
                weights = {"sample_weight": check_weights(sample_weight, len(trials))}
                scoring = _ask_for_weights(estimator, scoring)
            scorer = _own_score if scoring is None else check_scoring(estimator, scoring)
            # scikit-learn's scorers only predict. A plain function may look into the model.
            whole = scoring is not None and not hasattr(scorer, "get_metadata_routing")
            data = Data(trials, classes[codes], ids | weights)
            results = search_grid(
                estimator, self.param_grid, data, folds, scorer, whole=whole, n_jobs=self.n_jobs
            )
            settings = of_best(results, "params")
            best = with_settings(estimator, settings)
            best.fit(X, y, **requested(best, "fit", context | ids | weights))
        self.best_estimator_, self.best_params_ = best, settings
        self.cv_results_, self.classes_ = results, classes
        return self

    @property
    def best_score_(self) -> float:
        """The best candidate's mean score on the inner folds."""
        return float(of_best(self.cv_results_, "mean_test_score"))

    def __sklearn_is_fitted__(self) -> bool:
        # MOABB gives a step that lacks this method one that cannot be unpickled.
        return hasattr(self, "best_estimator_")

    def _ask(self, method: str, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return getattr(self.best_estimator_, method)(X)

    def predict(self, X: Any) -> np.ndarray:
        """Predict each trial's class with the best candidate.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.

        Returns
        -------
        labels : array of shape (n_trials,)
            Labels from ``classes_``.
        """
        return self._ask("predict", X)

    @available_if(_inner_has("predict_proba"))
    def predict_proba(self, X: Any) -> np.ndarray:
        """Estimate the probability of each class with the best candidate, if it can.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.

        Returns
        -------
        probabilities : array of shape (n_trials, n_classes)
            The columns follow ``classes_``.
        """
        return self._ask("predict_proba", X)

    @available_if(_inner_has("decision_function"))
    def decision_function(self, X: Any) -> np.ndarray:
        """Score each class with the best candidate, if it can.

        Parameters
        ----------
        X : Trials, mne.Epochs or array of shape (n_trials, ...)
            Trials of the kind that ``fit`` was given.

        Returns
        -------
        scores : array of shape (n_trials, n_classes) or (n_trials,)
            With two classes there is one for each trial, which is high for ``classes_[1]``.
        """
        return self._ask("decision_function", X)
