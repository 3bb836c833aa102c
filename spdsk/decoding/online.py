"""`OnlineDecoder`: a fitted pipeline, one trial at a time."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from spdsk.alignment.running_mean import MeanFollower
from spdsk.base import wrapping
from spdsk.base.batch_mates import adapting_steps
from spdsk.base.estimator import Estimator, as_trials
from spdsk.base.following import ENOUGH_TO_RECOGNISE, Follower
from spdsk.base.inputs.validation import check_number
from spdsk.base.predictors import Classifier
from spdsk.base.upgrades import Upgradable
from spdsk.decoding.chain import own_follower
from spdsk.decoding.recent import RecentFollower
from spdsk.trials.container import NO_ID, Trials, carries_description
from spdsk.trials.kept import KeptTrials


class OnlineDecoder(Upgradable):
    """Decode a new person's trials as they come, adapting to them without labels.

    Alignment normally needs a whole batch of a person's trials. This class runs a fitted
    pipeline on one trial at a time instead, and each prediction uses that trial and earlier
    ones only. Use it when you filter and cut the trials yourself, in the same way as in
    training. For a continuous signal, use `Decoder`.

    One decoder follows one session, and ``reset`` starts another; ``model`` itself never
    changes. The design is our own: it makes the re-centring of Zanini et al. run trial by
    trial.

    Parameters
    ----------
    model : fitted Pipeline, search or estimator
        It must hold a step that aligns or adapts, and end in one with ``predict_proba``.
    forgetting : float
        The least weight of a new trial, from 0 to 0.2, so that about the last 1 /
        ``forgetting`` trials count. Zero remembers all; 0.02 follows slow drift. Do not set it
        so high that a run of one class fills the memory.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
        The labels, in the order of the probabilities.
    n_trials_ : int
        The trials that it has learned from so far.

    See Also
    --------
    Decoder : Also filters and cuts a recording or a stream.
    RiemannianAlignment : The step that it most often updates.
    save_model : Stores the decoder with its state.

    Notes
    -----
    A plain array carries no id. For a person whom the model knows, pass `Trials`, as in
    ``step(X[:1])``. The first call after installing may compile the eigensolver, so replay a
    dozen trials and ``reset`` before a session starts.

    With `RiemannianAlignment`, the reference is a running mean:

    - It starts from the shape of the training domains' mean, with the weight of one trial. For
      a person known from ``fit`` or ``partial_fit``, it starts from their mean and its count.
      If the first 8 trials are plainly someone else's, it warns and starts again.
    - For the first 12 trials it is recomputed without the outliers, so an early artefact drops
      out.
    - Then trial n moves it along the geodesic by 1/n, or by ``forgetting`` if that is more. A
      trial further than 2.5 typical distances pulls only as hard as one at that distance.

    `DCT` follows the person's dispersion, and `AutoClassifier` keeps running means of its own.
    Any other step that adapts, such as `AdaptiveClassifier`, `SignalAlignment` or your own
    `spdsk.base.Aligner`, is run again on the recent trials, less outliers. Those are the last
    300, or the last 1 / ``forgetting`` if that is fewer, but never fewer than the step's
    ``min_trials``. This is slower, and until there are ``min_trials`` all classes that are not
    ruled out are equally probable.

    A step may use its batch without saying so, as pyriemann's ``TangentSpace(tsupdate=True)``
    does. So the first trial is run among two sets of made-up others, and a step whose output
    for it differs is run on the recent trials too.

    References
    ----------
    Zanini, Congedo, Jutten, Said and Berthoumieu (2018). *Transfer learning: a Riemannian
    geometry framework with applications to brain-computer interfaces*. IEEE Transactions on
    Biomedical Engineering. https://doi.org/10.1109/TBME.2017.2742541

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from spdsk import TSLR, Covariances, OnlineDecoder, RiemannianAlignment, datasets
    >>> X, y = datasets.simulate(n_subjects=3, n_sessions=1, n_channels=8)
    >>> new = X.subjects == X.subjects[-1]
    >>> model = make_pipeline(Covariances(), RiemannianAlignment(), TSLR()).fit(X[~new], y[~new])
    >>> decoder = OnlineDecoder(model)
    >>> decoder.step(X[new][0]).shape
    (2,)
    >>> decoder.replay(X[new][1:10]).shape, decoder.n_trials_
    ((9, 2), 10)
    """

    _follower: Follower | None
    _stored_defaults: ClassVar = {"_follower": None, "_alias": "", "_early": []}

    def __init__(self, model: Any, *, forgetting: float = 0.0) -> None:
        check_number("forgetting", forgetting, 0, 0.2)
        check_is_fitted(model)
        self.model, self.forgetting = model, forgetting
        self._adaptive: list[int] | None = None  # the steps that adapt, once they have been tried
        steps = wrapping.steps_of(model)
        self._check_model(steps)
        self.classes_ = steps[-1].classes_
        self.reset()

    def _check_model(self, steps: list[Any]) -> None:
        # Another library's first step does not say what it takes, so it waits for a real trial.
        if not wrapping.is_transductive(self.model) and isinstance(steps[0], Estimator):
            _find_adapting(steps, steps[0]._made_up_trials(1))
        if not hasattr(steps[-1], "predict_proba"):
            raise ValueError(f"The last step, {type(steps[-1]).__name__}, has no predict_proba.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_means" not in state:
            return
        # Until format 2, each way of following a person had an attribute of its own.
        means, window = vars(self).pop("_means"), vars(self).pop("_window")
        if means:
            self._follower = MeanFollower(means, started=True)
        elif window:
            replayer = self._replayer(wrapping.steps_of(self.model), self._alias or self._domain)
            replayer.recent, self._follower = KeptTrials(window), replayer
        elif not self.n_trials_:
            self._adaptive = None

    def reset(self) -> None:
        """Forget the trials so far, for a new session."""
        self.n_trials_ = 0
        self._domain = NO_ID
        self._follower = None
        self._alias = ""  # the key of a stranger who came under a stored id
        self._early: list[np.ndarray] = []  # the first trials, which show whose they are

    def step(self, trial: Any, *, learn: bool = True) -> np.ndarray:
        """Take in one trial and give its probabilities.

        Parameters
        ----------
        trial : array, Trials or mne.Epochs
            What the model takes, for one trial: (channels, times) or ([bands,] d, d).
        learn : bool
            With False the trial is only decoded, and the decoder stays as it was. Use it for
            windows that mostly overlap one that was learned from.

        Returns
        -------
        array of shape (n_classes,)
            The probabilities, in the order of ``classes_``.

        Raises
        ------
        ValueError
            If the trial holds NaN, or has the id of another session. The decoder stays as it was.
        """
        trials = as_trials(trial) if carries_description(trial) else Trials(np.asarray(trial)[None])
        if len(trials) != 1:
            raise ValueError(f"step takes one trial, got {len(trials)}. Use replay for several.")
        if (result := self._decide(trials, learn)) is not None:
            return result
        guess = np.ones(len(self.classes_))
        for part in wrapping.parts_of(self.model):  # a wrapper does not know what is ruled out
            if isinstance(part, Classifier) and len(getattr(part, "classes_", ())) == len(guess):
                guess *= part._guess()
        return guess / guess.sum()

    def _decide(self, trial: Trials, learn: bool) -> np.ndarray | None:
        """The probabilities of one trial, or None while too few have been seen."""
        before = dict(vars(self))  # enough, since no attribute is changed in place
        try:
            result = self._run(trial, learn)
        except BaseException:
            self.__dict__ = before
            raise
        return None if result is None else result.data[0]

    def _run(self, trial: Trials, learn: bool) -> Trials | None:
        steps = wrapping.steps_of(self.model)
        (domain,) = trial.domain_rows()
        if domain == NO_ID and self._domain != NO_ID:
            domain, trial = self._domain, Trials(trial, self._domain)
        if self._domain not in (NO_ID, domain):
            raise ValueError(
                f"This decoder follows the domain {self._domain!r}, but the trial is from "
                f"{domain!r}. Call reset() first, or use one decoder for each."
            )
        if self._adaptive is None:
            self._adaptive = _find_adapting(steps, trial)
        first = steps[self._adaptive[0]]
        trial = wrapping.run_steps(steps[: self._adaptive[0]], trial, classify=False)
        if isinstance(first, Estimator):
            trial = first._conform(trial)
            first._warn_of_calibration_trials(trial)
            if learn and self.n_trials_ < ENOUGH_TO_RECOGNISE and domain in (first._sketches or ()):
                self._check_identity(steps, first, trial, domain)
        elif not np.isfinite(trial.data).all():  # it would spoil the trials that follow
            raise ValueError("The trial holds NaN or inf. Drop it, or interpolate those values.")
        result = self._adapt(steps, trial, self._alias or domain, learn)
        if learn:
            self._domain = domain
            self.n_trials_ += 1
        return result

    def _check_identity(
        self, steps: list[Any], first: Estimator, trial: Trials, domain: str
    ) -> None:
        """Start again if the first trials show that a stored id is another person's."""
        self._early = [*self._early, np.array(trial.data[0], np.float64)]
        if len(self._early) < ENOUGH_TO_RECOGNISE:
            return
        data, self._early = np.stack(self._early), []
        early = trial[np.zeros(len(data), int)].with_data(data)
        (key,) = first._separate_strangers(early).domain_rows()
        if key != domain:
            self._alias, self._follower = key, None
            for row in range(len(early) - 1):
                self._adapt(steps, early[row : row + 1], key, True)

    def _adapt(self, steps: list[Any], trial: Trials, domain: str, learn: bool) -> Trials | None:
        """Run the steps from the first that adapts."""
        assert self._adaptive
        follower = (
            self._follower
            or own_follower(steps, self._adaptive, domain, self.forgetting)
            or self._replayer(steps, domain)
        )
        output, follower = follower.advance(
            Trials(trial, self._alias) if self._alias else trial, learn
        )
        if learn:
            self._follower = follower
        later = steps[self._adaptive[-1] + 1 :]
        return None if output is None else wrapping.run_steps(later, output, classify=True)

    def _replayer(self, steps: list[Any], domain: str) -> RecentFollower:
        assert self._adaptive
        end = self._adaptive[-1] + 1
        needed = max(wrapping.trials_needed(steps[place], domain) for place in self._adaptive)
        return RecentFollower(
            steps[self._adaptive[0] : end], end == len(steps), needed, self.forgetting
        )

    def replay(self, X: Any) -> np.ndarray:
        """Call ``step`` on each trial in turn.

        Parameters
        ----------
        X : array, Trials or mne.Epochs
            One session's trials, in the order of recording.

        Returns
        -------
        array of shape (n_trials, n_classes)
            Each trial's probabilities, from that trial and the earlier ones.
        """
        trials = as_trials(X)
        probabilities = [self.step(trials[i : i + 1]) for i in range(len(trials))]
        return np.reshape(probabilities, (len(trials), len(self.classes_)))


def _find_adapting(steps: list[Any], trial: Trials) -> list[int]:
    if not (found := adapting_steps(steps, trial)):
        wrapping.run_steps(steps, trial, classify=True)  # a bad trial gets its own error
        raise ValueError(
            "The model has no alignment to update. Add spdsk.RiemannianAlignment() to the "
            "pipeline, or call its predict_proba directly."
        )
    return found
