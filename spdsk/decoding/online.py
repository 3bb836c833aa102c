"""`OnlineDecoder`: a fitted pipeline, one trial at a time."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from spdsk.alignment.riemannian import RiemannianAlignment
from spdsk.alignment.running_mean import RunningMean, typical
from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.inputs.validation import check_number, holds_matrices
from spdsk.base.predictors import Classifier
from spdsk.base.transformer import Transformer
from spdsk.base.upgrades import Upgradable
from spdsk.base.wrapping import adapts, as_input, logits, steps_of
from spdsk.features.estimators import estimate
from spdsk.geometry.means import frechet_mean
from spdsk.trials.bands import per_band, split_bands
from spdsk.trials.container import NO_ID, Trials, carries_description, domain_rows, with_data

_LONGEST_WINDOW = 300
_ENOUGH_TO_RECOGNISE = 8


class OnlineDecoder(Upgradable):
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

    _stored_defaults: ClassVar = {"_follower": None, "_alias": "", "_early": []}
    _needs_probabilities: ClassVar = True

    def __init__(self, model: Any, *, forgetting: float = 0.0) -> None:
        check_number("forgetting", forgetting, 0, 0.2)
        check_is_fitted(model)
        self.model, self.forgetting = model, forgetting
        steps = steps_of(model)
        self._adaptive = [i for i, step in enumerate(steps) if adapts(step)]
        if not self._adaptive:
            raise ValueError(
                "The model has no alignment to update. Add spdsk.RiemannianAlignment() to the "
                "pipeline, or call its predict_proba directly."
            )
        if self._needs_probabilities and not hasattr(steps[-1], "predict_proba"):
            raise ValueError(f"The last step, {type(steps[-1]).__name__}, has no predict_proba.")
        self.classes_ = steps[-1].classes_
        self.reset()

    def reset(self) -> None:
        """Forget the trials so far, for a new session."""
        self.n_trials_ = 0
        self._domain = NO_ID
        self._means: list[RunningMean] = []
        self._window: list[np.ndarray] = []
        self._follower: Any = None
        self._alias = ""  # the key of a stranger who came under a stored id
        self._early: list[np.ndarray] = []

    def step(self, trial: Any, *, learn: bool = True) -> np.ndarray:
        """Take in one trial and give its probabilities, in the order of ``classes_``.

        A trial that is refused, for a NaN for instance, leaves the decoder as it was.

        Parameters
        ----------
        trial : array, Trials or mne.Epochs
            What the model takes, for one trial: (channels, times) or ([bands,] d, d).
        learn : bool
            With False the trial is only decoded. Use it for windows that mostly overlap one
            that was learned from.
        """
        trials = as_trials(trial) if carries_description(trial) else Trials(np.asarray(trial)[None])
        if len(trials) != 1:
            raise ValueError(f"step takes one trial, got {len(trials)}. Use replay for several.")
        result = self._decide(trials, learn)
        return np.full(len(self.classes_), 1 / len(self.classes_)) if result is None else result

    def _decide(self, trials: Trials, learn: bool) -> np.ndarray | None:
        """The probabilities of one trial, or None while too few have been seen."""
        steps = steps_of(self.model)
        (domain,) = domain_rows(trials)
        if domain == NO_ID and self._domain != NO_ID:
            domain, trials = self._domain, Trials(trials, self._domain)
        if self._domain not in (NO_ID, domain):
            raise ValueError(
                f"This decoder follows the domain {self._domain!r}, but the trial is from "
                f"{domain!r}. Call reset() first, or use one decoder for each."
            )
        aligner = steps[self._adaptive[0]]
        trials = _run(steps[: self._adaptive[0]], trials)
        if isinstance(aligner, Estimator):
            trials = aligner._conform(trials)
            if learn and self.n_trials_ < _ENOUGH_TO_RECOGNISE:
                self._check_identity(steps, trials, domain)
        result = self._adapt(steps, trials, self._alias or domain, learn)
        if learn:
            self._domain = domain
            self.n_trials_ += 1
        return None if result is None else result.data[0]

    def _check_identity(self, steps: list[Any], trials: Trials, domain: str) -> None:
        """Start again if the first trials show that a stored id is another person's."""
        aligner = steps[self._adaptive[0]]
        if domain not in (aligner._sketches or ()):
            return
        self._early = [*self._early, np.array(trials.data[0], np.float64)]
        if len(self._early) < _ENOUGH_TO_RECOGNISE:
            return
        data, self._early = np.stack(self._early), []
        early = with_data(trials[np.zeros(len(data), int)], data, same_channels=True)
        (key,) = domain_rows(aligner._separate_strangers(early))
        if key != domain:
            self._alias, self._means, self._window, self._follower = key, [], [], None
            for row in range(len(early) - 1):
                self._adapt(steps, early[row : row + 1], key, True)

    def _adapt(self, steps: list[Any], trials: Trials, domain: str, learn: bool) -> Trials | None:
        first, last = self._adaptive[0], self._adaptive[-1]
        aligner = steps[first]
        if self._alias:
            trials = Trials(trials, self._alias)
        result: Trials | None
        if aligner is steps[-1] and hasattr(aligner, "_follow"):
            result = self._ask_follower(aligner, trials, domain, learn)
        elif type(aligner) is RiemannianAlignment and first == last:
            result = self._centre(aligner, trials, domain, learn)
        else:
            result = self._run_on_window(steps[first : last + 1], steps[-1], trials, domain, learn)
        return None if result is None else _run(steps[last + 1 :], result, steps[-1])

    def replay(self, X: Any) -> np.ndarray:
        """`step` through trials in order. Returns shape (n_trials, n_classes).

        Parameters
        ----------
        X : array, Trials or mne.Epochs
        """
        trials = as_trials(X)
        probabilities = [self.step(trials[i : i + 1]) for i in range(len(trials))]
        return np.reshape(probabilities, (len(trials), len(self.classes_)))

    def _ask_follower(self, step: Any, trials: Trials, domain: str, learn: bool) -> Trials | None:
        """A classifier with ``_follow`` adapts by itself, at a cost that does not grow."""
        follower = self._follower or step._follow(domain, self.forgetting)
        scores = follower.step(trials, learn=learn)
        if learn:
            self._follower = follower
        return None if scores is None else with_data(trials, softmax(np.atleast_2d(scores), axis=1))

    def _centre(
        self, aligner: RiemannianAlignment, trials: Trials, domain: str, learn: bool
    ) -> Trials:
        bands, means = per_band(trials.data), self._means
        if not means:
            count, known = aligner.counts_.get(domain, 0), list(aligner.references_.values())
            if count:
                start = aligner.references_[domain]
            elif known:
                start = frechet_mean(np.stack(known), "riemann")
            else:
                start = np.broadcast_to(np.eye(bands.shape[-1]), bands.shape)
            means = [
                RunningMean(np.array(band), count, aligner.metric, self.forgetting)
                for band in per_band(start)
            ]
        if learn:
            self._means = means
        elif not self._means:
            learn = True  # in copies that are dropped: other people's mean has no scale
        centred = []
        for mean, matrix in zip(means, bands, strict=True):
            if learn:
                mean.update(matrix)
            centred.append(mean.whitener @ matrix @ mean.whitener)
        return with_data(trials, np.reshape(centred, trials.shape), same_channels=True)

    def _run_on_window(
        self, steps: list[Any], final: Any, trials: Trials, domain: str, learn: bool
    ) -> Trials | None:
        """The newest trial's output when ``steps`` see it among the recent ones."""
        longest = min(_LONGEST_WINDOW, round(1 / self.forgetting) if self.forgetting else np.inf)
        window = [*self._window, np.array(trials.data[0], np.float64)][-int(longest) :]
        data = np.stack(window)
        matrices = data if holds_matrices(data) else estimate(data, "oas")
        keep = np.all([typical(band) for band in split_bands(matrices)], axis=0)
        keep[-1] = True
        result = None
        if keep.sum() >= max(_fewest_trials(step, domain) for step in steps):
            batch = with_data(trials[np.zeros(keep.sum(), int)], data[keep], same_channels=True)
            result = _run(steps, batch, final)[-1:]
        if learn:
            self._window = window
        return result


def _fewest_trials(step: Any, domain: str) -> int:
    """Calibration trials that the step holds count toward its minimum."""
    known = getattr(step, "known_", {}).get(domain)
    return getattr(step, "min_trials", 5) - (0 if known is None else len(known[0]))


def _run(steps: list[Any], trials: Trials, final: Any = None) -> Trials:
    """Pass trials through steps; a classifier turns them into probabilities."""
    for step in steps:
        # Our own steps are known to be fitted, and asking again costs as much as their work.
        if isinstance(step, Transformer):
            trials = step._conform(trials)
            trials = step._wrap(trials, step._transform(trials))
        elif isinstance(step, Classifier):
            trials = with_data(trials, softmax(step._finite_logits(step._conform(trials)), axis=1))
        elif step is final:
            trials = with_data(trials, softmax(logits(step, trials), axis=1))
        else:
            trials = with_data(trials, np.asarray(step.transform(as_input(step, trials))))
    return trials
