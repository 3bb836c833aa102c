"""The model for one person on one cap: a stranger, someone of training, or a calibrated one."""

import copy
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import has_fit_parameter

from spdsk.alignment.any_montage.caps import Cap, Match
from spdsk.alignment.any_montage.classifier import AnyMontage, after_covariances
from spdsk.alignment.any_montage.levels import Levels, measure
from spdsk.base import wrapping
from spdsk.base.predictors import Classifier
from spdsk.decoding.online import OnlineDecoder
from spdsk.decoding.training import are_matrices
from spdsk.preprocessing.faults import some, warn
from spdsk.trials.container import Trials, with_data
from spdsk.trials.ids import id_text

_STRANGER = "a new person"
_CALIBRATION_WEIGHT = 5.0  # of a trial of this person, against one of someone else


def trained_people(model: AnyMontage) -> dict[str, str]:
    """The domain of each training subject's last session."""
    return {
        id_text(subject): id_text(domain)
        for own in model.sets_
        if own["domains"] is not None
        for subject, domain in zip(own["subjects"].tolist(), own["domains"].tolist(), strict=True)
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


class _Follower(OnlineDecoder):
    _needs_probabilities = False


class Personal:
    """Decodes trials on the rows of ``cap``. ``levels`` of them let a reference be recognised."""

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
        self.match: Match = model._match(cap, None if levels is None else levels.shape, dead)
        self._companions: Trials | None = None
        if calibration is None:
            self.domain = trained_people(model).get(person or "", _STRANGER)
            self.estimator = model._model(self.match)
        else:
            self.domain = _STRANGER
            self.estimator = self._calibrated(self._on_this_cap(calibration), calibration["labels"])
        self.is_stranger = calibration is None and self.domain == _STRANGER
        *earlier, last = wrapping.steps_of(self.estimator)
        if not locked and hasattr(last, "_unlocked"):
            self.estimator = make_pipeline(*earlier, last._unlocked())
        self.adapts = wrapping.adapts(self.estimator)

    def convert(self, trials: Trials, amplitude: float) -> Trials:
        """Trials on the model's channels, in its unit, with this person's id."""
        converted = self._montage._convert(trials, self.match, amplitude)
        converted.domains = np.full(len(trials), self.domain)
        return converted

    def _on_this_cap(self, calibration: dict[str, Any]) -> Trials:
        own, data, matrices = (
            Cap(calibration["names"]),
            calibration["data"],
            self._montage.matrices_,
        )
        # An electrode that it lacks has no weight in the match, so any row will do.
        picks = np.array([own.find(name) or 0 for name in self._cap.names])
        picks = (picks + len(own.names) * np.arange(len(own.bands))[:, None]).ravel()
        data = data[..., picks, :][..., picks] if matrices else data[..., picks, :]
        return self.convert(Trials(data), measure(data, matrices).amplitude)

    def _calibrated(self, trials: Trials, labels: np.ndarray) -> Any:
        montage = self._montage
        if learns_in_place(montage.estimator_):
            *earlier, last = wrapping.steps_of(montage._model(self.match))
            for step in earlier:
                trials = with_data(
                    trials, np.asarray(step.transform(wrapping.as_input(step, trials)))
                )
            return make_pipeline(*earlier, copy.deepcopy(last).partial_fit(trials, labels))
        # Their own id in training, so that later trials are not centred by so few.
        self._companions = trials
        X, y, weights = montage._training(self.match)
        ids = [["training"] * len(X) if own is None else own for own in (X.domains, X.subjects)]
        domains, subjects = ([*own, *["calibration"] * len(trials)] for own in ids)
        both = Trials(
            np.concatenate([X.data, trials.data]),
            domains,
            X.sfreq,
            X.ch_names,
            subjects=subjects,
            positions=X.positions,
        )
        estimator = montage._unfitted()
        if _takes_weights(wrapping.steps_of(estimator)[-1]):
            weights = np.ones(len(X)) if weights is None else weights
            weights = np.r_[weights, np.full(len(trials), _CALIBRATION_WEIGHT)]
        return wrapping.fit(estimator, both, np.concatenate([y, labels]), weights)

    def probabilities(self, trials: Trials) -> np.ndarray:
        """For a batch of converted trials, each of which may shape the others' predictions."""
        count, estimator = len(trials), self.estimator
        if are_matrices(trials) and not self._montage.matrices_:
            estimator = after_covariances(estimator)
        elif self._companions is not None and self.adapts:
            data = np.concatenate([trials.data, self._companions.data])
            trials = with_data(trials[np.zeros(len(data), int)], data, same_channels=True)
        return softmax(wrapping.logits(estimator, trials)[:count], axis=1)

    def follower(self, forgetting: float) -> OnlineDecoder | None:
        """What adapts to this person trial by trial; None for a model that does not adapt."""
        if not self.adapts:
            return None
        follower = _Follower(self.estimator, forgetting=forgetting)
        if self._companions is not None:
            follower.replay(self._companions)
        return follower


def _takes_weights(step: Any) -> bool:
    return getattr(step, "_honours_weights", has_fit_parameter(step, "sample_weight"))
