"""`OnlineDecoder`: a fitted pipeline, one trial at a time."""

from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from spdsk.alignment.riemannian import RiemannianAlignment
from spdsk.alignment.running import RunningMean, typical
from spdsk.features.estimators import estimate
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import per_band, split_bands
from spdsk.trials.container import NO_ID, Trials, carries_description, domain_rows, with_data
from spdsk.trials.estimator import Classifier, Estimator, Transformer, as_trials
from spdsk.trials.validation import check_number

_LONGEST_WINDOW = 300


class OnlineDecoder:
    """Decode a new person's trials as they come, adapting to them without labels.

    Each prediction uses that trial and earlier ones only. With `RiemannianAlignment` the
    reference is a running mean that an artefact cannot drag away. A model that adapts in
    another way, such as `AdaptiveClassifier`, is given the last 300 trials less artefacts, and
    the probabilities are uniform until there are enough of them. One decoder follows one
    session; ``model`` itself never changes.

    Parameters
    ----------
    model : fitted Pipeline, search or estimator
        It must hold a step that aligns or adapts, and end in one with ``predict_proba``.
    forgetting : float
        The least weight of a new trial, so that about the last 1 / ``forgetting`` trials
        count. Zero remembers all; 0.02 follows slow drift.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    n_trials_ : int
        Trials seen so far.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from spdsk import TSLR, Covariances, datasets
    >>> X, y = datasets.simulate(n_subjects=3, n_sessions=1, n_channels=8)
    >>> new = X.subjects == X.subjects[-1]
    >>> model = make_pipeline(Covariances(), RiemannianAlignment(), TSLR()).fit(X[~new], y[~new])
    >>> decoder = OnlineDecoder(model)
    >>> decoder.step(X[new][0]).shape
    (2,)
    >>> decoder.replay(X[new][1:10]).shape, decoder.n_trials_
    ((9, 2), 10)
    """

    def __init__(self, model: Any, *, forgetting: float = 0.0) -> None:
        check_number("forgetting", forgetting, 0, 0.2)
        check_is_fitted(model)
        self.model, self.forgetting = model, forgetting
        steps = _steps_of(model)
        self._adaptive = [
            i
            for i, step in enumerate(steps)
            if isinstance(step, Estimator) and step._is_transductive()
        ]
        if not self._adaptive:
            raise ValueError(
                "The model has no alignment to update. Add spdsk.RiemannianAlignment() to the "
                "pipeline, or call its predict_proba directly."
            )
        if not hasattr(steps[-1], "predict_proba"):
            raise ValueError(f"The last step, {type(steps[-1]).__name__}, has no predict_proba.")
        self.classes_ = steps[-1].classes_
        self.reset()

    def reset(self) -> None:
        """Forget the trials so far, for a new session."""
        self.n_trials_ = 0
        self._domain = NO_ID
        self._means: list[RunningMean] = []
        self._window: list[np.ndarray] = []

    def step(self, trial: Any) -> np.ndarray:
        """Take in one trial and give its probabilities, in the order of ``classes_``.

        A trial that is refused, for a NaN for instance, leaves the decoder as it was.

        Parameters
        ----------
        trial : array, Trials or mne.Epochs
            What the model takes, for one trial: (channels, times) or ([bands,] d, d).
        """
        steps = _steps_of(self.model)
        trials = as_trials(trial) if carries_description(trial) else Trials(np.asarray(trial)[None])
        if len(trials) != 1:
            raise ValueError(f"step takes one trial, got {len(trials)}. Use replay for several.")
        (domain,) = domain_rows(trials)
        if domain == NO_ID and self._domain != NO_ID:
            domain, trials = self._domain, Trials(trials, self._domain)
        if self._domain not in (NO_ID, domain):
            raise ValueError(
                f"This decoder follows the domain {self._domain!r}, but the trial is from "
                f"{domain!r}. Call reset() first, or use one decoder for each."
            )
        first, last = self._adaptive[0], self._adaptive[-1]
        aligner = steps[first]
        trials = aligner._conform(_run(steps[:first], trials))
        result: Trials | None
        if type(aligner) is RiemannianAlignment and first == last:
            result = _run(steps[first + 1 :], self._centre(aligner, trials, domain), steps[-1])
        else:
            result = self._run_on_window(steps[first : last + 1], trials)
            if result is not None:
                result = _run(steps[last + 1 :], result, steps[-1])
        self._domain = domain
        self.n_trials_ += 1
        return (
            np.full(len(self.classes_), 1 / len(self.classes_))
            if result is None
            else result.data[0]
        )

    def replay(self, X: Any) -> np.ndarray:
        """`step` through trials in order. Returns shape (n_trials, n_classes).

        Parameters
        ----------
        X : array, Trials or mne.Epochs
        """
        trials = as_trials(X)
        probabilities = [self.step(trials[i : i + 1]) for i in range(len(trials))]
        return np.reshape(probabilities, (len(trials), len(self.classes_)))

    def _centre(self, aligner: RiemannianAlignment, trials: Trials, domain: str) -> Trials:
        bands = per_band(trials.data)
        if not self._means:
            count, known = aligner.counts_.get(domain, 0), list(aligner.references_.values())
            if count:
                start = aligner.references_[domain]
            elif known:
                start = frechet_mean(np.stack(known), "riemann")
            else:
                start = np.broadcast_to(np.eye(bands.shape[-1]), bands.shape)
            self._means = [
                RunningMean(np.array(band), count, aligner.metric, self.forgetting)
                for band in per_band(start)
            ]
        centred = []
        for mean, matrix in zip(self._means, bands, strict=True):
            mean.update(matrix)
            centred.append(mean.whitener @ matrix @ mean.whitener)
        return with_data(trials, np.reshape(centred, trials.shape), same_channels=True)

    def _run_on_window(self, steps: list[Any], trials: Trials) -> Trials | None:
        """The newest trial's output when ``steps`` see it among the recent ones."""
        longest = min(_LONGEST_WINDOW, round(1 / self.forgetting) if self.forgetting else np.inf)
        window = [*self._window, np.array(trials.data[0], np.float64)][-int(longest) :]
        data = np.stack(window)
        matrices = estimate(data, "oas") if steps[0]._input_kind == "signals" else data
        keep = np.all([typical(band) for band in split_bands(matrices)], axis=0)
        keep[-1] = True
        result = None
        if keep.sum() >= max(getattr(step, "min_trials", 5) for step in steps):
            batch = with_data(trials[np.zeros(keep.sum(), int)], data[keep], same_channels=True)
            result = _run(steps, batch)[-1:]
        self._window = window
        return result


def _steps_of(model: Any) -> list[Any]:
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, Pipeline):
        return [model]
    present = (step for _, step in model.steps if step is not None and not isinstance(step, str))
    return [inner for step in present for inner in _steps_of(step)]


def _run(steps: list[Any], trials: Trials, final: Any = None) -> Trials:
    """Pass trials through steps; a classifier turns them into probabilities."""
    for step in steps:
        # Our own steps are known to be fitted, and asking again costs as much as their work.
        if isinstance(step, Transformer):
            trials = step._conform(trials)
            trials = step._wrap(trials, step._transform(trials))
        elif isinstance(step, Classifier):
            trials = with_data(trials, softmax(step._finite_logits(step._conform(trials)), axis=1))
        else:
            method = step.predict_proba if step is final else step.transform
            trials = with_data(trials, np.asarray(method(trials.data)))
    return trials
