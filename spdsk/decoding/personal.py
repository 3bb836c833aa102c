"""The model for one person on one cap: a stranger, someone of training, or a calibrated one."""

import copy
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import softmax
from sklearn.pipeline import make_pipeline

from spdsk.alignment.any_montage.caps import Cap, Match
from spdsk.alignment.any_montage.classifier import AnyMontage, after_covariances
from spdsk.alignment.any_montage.levels import Levels, measure
from spdsk.alignment.any_montage.matcher import Matcher, are_matrices
from spdsk.auto.classifier import DECODE_AT_MARKERS, AutoClassifier
from spdsk.base import wrapping
from spdsk.base.batch_mates import adapting_steps
from spdsk.base.domains import identity
from spdsk.base.domains.policy import FEWEST_TRIALS
from spdsk.base.estimator import Estimator
from spdsk.base.following import ENOUGH_TO_RECOGNISE
from spdsk.base.inputs.shared_samples import Traces, traces_of, warn_of_calibration_trials
from spdsk.base.predictors import Classifier
from spdsk.base.upgrades import Upgradable
from spdsk.decoding.mix import Reference, SteadyFollower, some_of
from spdsk.decoding.online import OnlineDecoder
from spdsk.preprocessing.faults import some, warn
from spdsk.trials.container import Trials
from spdsk.trials.ids import id_text
from spdsk.trials.overlap import with_spans

_STRANGER = "a new person"
_CALIBRATION = "calibration"  # the id of those trials in a refit
_CALIBRATION_WEIGHT = 5.0  # of a trial of this person, against one of someone else
_CALIBRATION_RECORDING = 0.5  # no other recording has this number
# A stream is compared with its calibration at these counts: more trials show a smaller change.
_LOOKS = (ENOUGH_TO_RECOGNISE, 2 * ENOUGH_TO_RECOGNISE, 4 * ENOUGH_TO_RECOGNISE)


def trained_people(model: AnyMontage) -> dict[str, str]:
    """The domain of each training subject's last session."""
    return {
        id_text(subject): id_text(domain)
        for ids in model.sets_
        if ids["domains"] is not None
        for subject, domain in zip(ids["subjects"].tolist(), ids["domains"].tolist(), strict=True)
    }


def check_person(model: AnyMontage, calibrations: dict[str, Any], person: Any) -> str | None:
    """A person's id as text. A mistyped one would lose its calibration in silence."""
    if person is None:
        return None
    known = [*calibrations, *trained_people(model)]
    if (text := id_text(person)) not in known:
        warn(f"The decoder knows {some(known)}, so {text!r} is taken as one new person.")
    return text


def learns_in_place(estimator: Any) -> bool:
    """Whether the classifier takes labelled trials of a target without being fitted again."""
    last = wrapping.steps_of(estimator)[-1]
    return isinstance(last, Classifier) and hasattr(last, "partial_fit")


def _lacking(cap: Cap, calibration: dict[str, Any] | None) -> list[str]:
    """The electrodes that the calibration trials do not have, and so cannot be used."""
    other = cap if calibration is None else Cap(calibration["names"])
    return [name for name in cap.names if other.find(name) is None]


def _calibration_spans(trials: Trials) -> np.ndarray:
    """Where the windows overlap, so that inner folds keep them apart; else laid end to end."""
    if (spans := with_spans(trials).spans) is not None:
        return spans
    seconds = trials.shape[-1] / (trials.sfreq or 1.0)
    edges = seconds * np.arange(len(trials) + 1)
    return np.c_[np.full(len(trials), _CALIBRATION_RECORDING), edges[:-1], edges[1:]]


class StreamDecoder(OnlineDecoder):
    """For a `Personal` model that is known to adapt. Its classifier may give only labels."""

    _doubts_identity = True

    def _check_model(self, steps: list[Any]) -> None:
        pass

    def _check_identity(self, *arguments: Any) -> None:
        if self._doubts_identity:
            super()._check_identity(*arguments)

    def keeping_its_reference(self) -> Self:
        """A copy that never takes the person for another, for a caller that judges that itself."""
        decoder = copy.copy(self)
        decoder._doubts_identity = False
        return decoder

    def decide(self, trial: Trials, learn: bool) -> np.ndarray | None:
        """The probabilities of one trial, or None while too few have been seen."""
        return self._decide(trial, learn)

    def strangeness(self, trials: Trials, key: str) -> float:
        """How far trials are from those that the model knows under ``key``, as in `likeness`."""
        steps = wrapping.steps_of(self.model)
        first = (self._adaptive or adapting_steps(steps, trials[:1]))[0]
        if not isinstance(steps[first], Estimator):
            return np.inf
        return steps[first]._strangeness(
            key, wrapping.run_steps(steps[:first], trials, classify=False)
        )


class Personal(Upgradable):
    """Decodes trials on the rows of ``cap``. ``levels`` of them let a reference be recognised."""

    _stored_defaults: ClassVar = {
        "_traces": None,
        "_sketches": None,
        "_early": [],
        "_needed": 1,
        "_reference": None,
    }

    def __init__(
        self,
        model: AnyMontage,
        cap: Cap,
        levels: Levels | None,
        person: str | None,
        calibration: dict[str, Any] | None,
        *,
        locked: bool,
    ) -> None:
        self._montage, self._cap = model, cap
        dead = _lacking(cap, calibration)
        if levels is not None:
            dead += [name for name, flat in zip(cap.names, levels.dead, strict=False) if flat]
        shape = None if levels is None else levels.shape
        self.match: Match = Matcher(model).match(cap, shape, dead)
        self._companions: Trials | None = None
        self._traces: Traces | None = None
        self._sketches: identity.Sketches | None = None  # of a refit, until another day is seen
        self._early: list[np.ndarray] = []
        self._needed = 1
        if calibration is None:
            self.domain = trained_people(model).get(person or "", _STRANGER)
            self.estimator = model._model(self.match)
            self._reference = None if self.domain == _STRANGER else self._reference_in_training()
        else:
            self.domain = f"person {person}"  # their name alone may be a domain of training
            own = self._on_this_cap(calibration)
            self._traces = traces_of(own, not model.matrices_)
            self.estimator = self._calibrated(own, calibration["labels"])
            key = self.domain if self._companions is None else _CALIBRATION
            self._reference = Reference(key, some_of(own))
        self.is_stranger = self.domain == _STRANGER
        *earlier, last = wrapping.steps_of(self.estimator)
        if not locked and isinstance(last, AutoClassifier):
            self.estimator = make_pipeline(*earlier, last.without_cue_locked_views())
        elif not locked and isinstance(last, Classifier) and last.__sklearn_tags__().cue_locked:
            raise ValueError(f"{type(last).__name__} needs the cue. {DECODE_AT_MARKERS}")
        self.adapts = wrapping.is_transductive(self.estimator)

    def _reference_in_training(self) -> Reference:
        own = Matcher(self._montage).trials_of_domain(self.domain, self.match)
        return Reference(self.domain, None if own is None else some_of(own))

    @property
    def needs_a_mix(self) -> bool:
        """Whether it adapts in a way that a run of one class would mislead."""
        last = wrapping.steps_of(self.estimator)[-1]
        return self.adapts and not (
            isinstance(last, AutoClassifier) and any(view.allows_any_mix for view in last.views_)
        )

    def try_steps(self, trial: Trials) -> int:
        """Find out on a converted trial whether a step adapts without declaring it.

        Returns how many of this person's trials must be decoded together.
        """
        steps = wrapping.steps_of(self._estimator_for(trial))
        found = adapting_steps(steps, trial)
        self.adapts = bool(found)
        needed = max((wrapping.trials_needed(steps[i], self.domain) for i in found), default=1)
        self._needed = needed
        return needed if self.is_stranger else 1

    def _estimator_for(self, trials: Trials) -> Any:
        if are_matrices(trials) and not self._montage.matrices_:
            return after_covariances(self.estimator)
        return self.estimator

    def convert(self, trials: Trials, amplitude: float) -> Trials:
        """Trials on the model's channels, in its unit, with this person's id."""
        converted = Matcher(self._montage).convert(trials, self.match, amplitude)
        converted.domains = np.full(len(trials), self.domain)
        return converted

    def watch_for_calibration(self, trials: Trials) -> None:
        """Warn, once, if converted trials repeat samples of this person's calibration."""
        if self._traces is None or are_matrices(trials) != self._montage.matrices_:
            return
        if warn_of_calibration_trials(trials, not are_matrices(trials), self._traces, "Decoder"):
            self._traces = None

    def watch_for_another_day(self, trials: Trials) -> bool:
        """Whether converted trials turn out unlike the calibration of a refit. That warns, once.

        They are then centred without it: together, the days would differ by more than the classes.
        """
        if self._sketches is None or len(trials) < max(FEWEST_TRIALS, self._needed):
            return False
        signals = not are_matrices(trials)
        if not identity.is_unlike(trials, _CALIBRATION, self._sketches, signals=signals):
            return False
        identity.warn_of_another_day("Decoder", f"of the {self.domain}")
        self._sketches = self._companions = self._reference = None
        return True

    def watch_stream_for_another_day(self, trial: Trials) -> bool:
        """The same, trial by trial. If so, a new `follower` starts from the earlier ones."""
        if self._sketches is None:
            return False
        early = [*self._early, np.array(trial.data[0])]
        self._early, found = early, False
        if len(early) in _LOOKS:
            trials = trial[np.zeros(len(early), int)].with_data(np.stack(early))
            if found := self.watch_for_another_day(trials):
                self._companions = trials[:-1]
        if found or len(early) == _LOOKS[-1]:
            self._sketches, self._early = None, []
        return found

    def _on_this_cap(self, calibration: dict[str, Any]) -> Trials:
        calibrated, data = Cap(calibration["names"]), calibration["data"]
        matrices = self._montage.matrices_
        # An electrode that it lacks has no weight in the match, so any row will do.
        picks = np.array([calibrated.find(name) or 0 for name in self._cap.names])
        picks = (picks + len(calibrated.names) * np.arange(len(calibrated.bands))[:, None]).ravel()
        data = data[..., picks, :][..., picks] if matrices else data[..., picks, :]
        return self.convert(Trials(data), measure(data, matrices).amplitude)

    def _calibrated(self, trials: Trials, labels: np.ndarray) -> Any:
        montage = self._montage
        if learns_in_place(montage.estimator_):
            *earlier, last = wrapping.steps_of(montage._model(self.match))
            trials = wrapping.run_steps(earlier, trials, classify=False)
            last = copy.deepcopy(last).partial_fit(trials, labels)
            last._forget_traces()  # `watch_for_calibration` sees more: the signals
            return make_pipeline(*earlier, last)
        # Their own id in training, so that later trials are not centred by so few.
        self._companions = trials
        X, y, weights = Matcher(montage).training_trials(self.match)
        ids = [
            ["training"] * len(X) if given is None else given for given in (X.domains, X.subjects)
        ]
        domains, subjects = ([*column, *[_CALIBRATION] * len(trials)] for column in ids)
        both = Trials(
            np.concatenate([X.data, trials.data]),
            domains,
            X.sfreq,
            X.ch_names,
            subjects=subjects,
            positions=X.positions,
            spans=None if X.spans is None else np.r_[X.spans, _calibration_spans(trials)],
        )
        self._sketches = identity.remember({}, both, signals=not are_matrices(both))
        estimator = montage._unfitted()
        if wrapping.takes_weights(wrapping.steps_of(estimator)[-1]):
            weights = np.ones(len(X)) if weights is None else weights
            weights = np.r_[weights, np.full(len(trials), _CALIBRATION_WEIGHT)]
        return wrapping.fit(estimator, both, np.concatenate([y, labels]), weights)

    def probabilities(self, trials: Trials) -> np.ndarray:
        """For a batch of converted trials, each of which may shape the others' predictions."""
        count, estimator = len(trials), self._estimator_for(trials)
        if self._companions is not None and self.adapts and estimator is self.estimator:
            data = np.concatenate([trials.data, self._companions.data])
            trials = trials[np.zeros(len(data), int)].with_data(data)
        return softmax(wrapping.logits(estimator, trials)[:count], axis=1)

    def follower(
        self, forgetting: float, shares: np.ndarray
    ) -> StreamDecoder | SteadyFollower | None:
        """What adapts to this person trial by trial; None for a model that does not adapt."""
        if not self.adapts:
            return None
        follower = StreamDecoder(self.estimator, forgetting=forgetting)
        if self._companions is not None:
            follower.replay(self._companions)
        if self._reference is None or not self.needs_a_mix:
            return follower
        return SteadyFollower(follower, self._reference, shares)

    def probabilities_of_a_run(self, trials: Trials, shares: np.ndarray) -> np.ndarray | None:
        """For a batch of a known person that one class fills. None for any other batch."""
        known = self._reference is not None and self._estimator_for(trials) is self.estimator
        follower = self.follower(0.0, shares) if known else None
        return follower.decide_run(trials) if isinstance(follower, SteadyFollower) else None
