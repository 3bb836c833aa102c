"""`AutoClassifier`: a decoder for new people that chooses its own bands and times."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from spdsk.auto.adaptation import Adapting, Evidence, OnSharedWork
from spdsk.auto.follower import Follower
from spdsk.auto.self_training import Prior
from spdsk.auto.stacking import fit_stacks, pooled
from spdsk.auto.views.base import Frame
from spdsk.auto.views.flicker import FlickerView
from spdsk.auto.views.paradigms import PARADIGMS, blocks_of, embed, make_views
from spdsk.base.inputs.validation import (
    check_memory,
    check_option,
    refuse_huge_system,
    sampling_rate,
)
from spdsk.features.bands_and_windows import refuse_other_length
from spdsk.features.estimators import report_rank
from spdsk.features.flicker import flicker_of
from spdsk.linear.gain import fit_gain
from spdsk.model_selection.inner_folds import inner_folds
from spdsk.trials.container import NO_ID, Trials, domain_rows, with_data
from spdsk.trials.ids import id_text


class AutoClassifier(Adapting):
    """Decode a new person from broadband signals, with no band or window to choose.

    It looks at each trial in several views, aligns them within each domain, and fits a linear
    model to each. Held-out training subjects then tell it how much to trust each view, and
    how far to adapt to a new person's unlabelled trials. With one subject it holds out
    sessions, or trials.

    A new domain is centred by its own trials, so pass them together: a prediction depends on
    the rest of its batch. The model keeps each training domain's means, but no training trial.

    Parameters
    ----------
    paradigm : {"motor-imagery", "erp", "ssvep"}
        "motor-imagery" serves any change of rhythm, such as workload. It uses 4 to 30 Hz, and
        so leaves out eye movements. "erp" uses the evoked waveform, and "ssvep" the response
        to each flicker.
    frequencies : dict or sequence, optional
        For "ssvep": each label's flicker in Hz, as a dict or in the order of the sorted labels.
        A class with none is rest. By default they are read from labels like "13" or "17 Hz".
    bands : sequence of (low, high), optional
        The bands of the rhythm views in Hz, in place of the paradigm's.
    target_weight : float or "auto"
        As in `AdaptiveClassifier`. Zero switches self-training off.
    class_prior : dict or array of shape (n_classes,), optional
        As in `AdaptiveClassifier`.
    sfreq : float, optional
        Sampling rate in Hz. Needed only for plain arrays.
    single_domain, min_trials
        As in `RiemannianAlignment`.

    Attributes
    ----------
    view_weights_ : pandas.DataFrame
        A row per view: ``view``, ``low`` and ``high`` in Hz, ``start`` and ``stop`` in seconds
        from the trial's first sample, and its ``weight``. The weights sum to one.
    trust_ : array of shape (n_sizes, 2)
        Numbers of target trials, each with the weight that its votes get.

    Examples
    --------
    >>> from spdsk import datasets
    >>> X, y = datasets.simulate(n_subjects=4, n_sessions=1, n_channels=8, effect=4)
    >>> new = X.subjects == X.subjects[-1]
    >>> AutoClassifier().fit(X[~new], y[~new]).score(X[new], y[new]) > 0.7
    True
    """

    _input_kind = "signals"
    _chooses_bands: ClassVar = True

    def __init__(
        self,
        paradigm: str = "motor-imagery",
        *,
        frequencies: Mapping[Any, float] | Sequence[float | None] | None = None,
        bands: Sequence[tuple[float, float]] | None = None,
        target_weight: float | str = "auto",
        class_prior: dict | ArrayLike | None = None,
        sfreq: float | None = None,
        single_domain: bool = False,
        min_trials: int = 5,
    ) -> None:
        self.paradigm = paradigm
        self.frequencies = frequencies
        self.bands = bands
        self.target_weight = target_weight
        self.class_prior = class_prior
        self.sfreq = sfreq
        self.single_domain = single_domain
        self.min_trials = min_trials

    @property
    def view_weights_(self) -> Any:
        """How much each view counts."""
        import pandas as pd

        pairs = zip(blocks_of(self.views_), self.shares_, strict=True)
        rows = [(block.kind, *block.band, *block.window, share) for (block, _), share in pairs]
        return pd.DataFrame(rows, columns=["view", "low", "high", "start", "stop", "weight"])

    def _labels(self) -> list[str]:
        return [id_text(label) for label in self.classes_.tolist()]

    def _assumed_prior(self) -> Prior:
        first = self.views_[0]
        any_mix = isinstance(first, FlickerView) and not first.rest
        return Prior(self.source_prior_, 0.0) if any_mix else super()._assumed_prior()

    def _choose_views(self, trials: Trials) -> None:
        name, flicker = type(self).__name__, {}
        check_option("paradigm", self.paradigm, PARADIGMS)
        self.sfreq_ = sfreq = sampling_rate(self.sfreq, trials, name)
        if self.paradigm == "ssvep":
            flicker = flicker_of(self.classes_, self.frequencies, sfreq, name)
        elif self.frequencies is not None:
            raise ValueError("frequencies are those of a flicker. Pass paradigm='ssvep' with them.")
        rest = not set(self._labels()) <= set(flicker)
        self.views_ = make_views(self.paradigm, trials, sfreq, self.bands, flicker, rest)

    def _embed(self, signals: np.ndarray, frames: list[Frame]) -> np.ndarray:
        return embed(self.views_, (view.summarise(signals) for view in self.views_), frames)

    def _embed_domains(self, trials: Trials) -> tuple[np.ndarray, dict[str, list[Frame]]]:
        blocks = blocks_of(self.views_)
        width = blocks[-1][1].stop
        advice = "Keep fewer channels or trials, or pass fewer bands."
        check_memory(4 * len(trials) * width, f"{type(self).__name__} on {trials.shape}", advice)
        refuse_huge_system(len(trials), max(block.width for block, _ in blocks))
        features, frames = np.empty((len(trials), width), np.float32), {}
        for key, rows in domain_rows(trials).items():
            weights = {} if trials._weights is None else {"weights": trials._weights[rows]}
            frames[key] = [dict(weights) for _ in self.views_]
            own = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
            features[own] = self._embed(trials.data[own], frames[key])
            for frame in frames[key]:
                frame.pop("weights", None)
        return features, frames

    def _fit(self, trials: Trials, y: np.ndarray) -> None:
        self._start(trials, y)
        self._choose_views(trials)
        self.rank_deficient_ = report_rank(trials, "oas", type(self).__name__)
        features, frames = self._embed_domains(trials)
        has_ids = self._has_ids(trials)
        self.frames_ = frames if has_ids else {}
        self.pooled_frames_ = None if has_ids else frames[NO_ID]
        if trials._calibration is not None:
            self._remember_target(*trials._calibration)
        self._learn(with_data(trials, features), y)

    def _learn(self, trials: Trials, y: np.ndarray) -> None:
        """Fit on trials that hold their features."""
        features, blocks, folds = trials.data, blocks_of(self.views_), inner_folds(trials, y)
        stack, unlocked = fit_stacks(features, blocks, y, self._labels(), trials._weights, folds)
        self.coef_, self.shares_ = stack.coefficients, stack.shares
        self.unlocked_ = (unlocked.coefficients, unlocked.shares)
        gain = fit_gain(stack.held_out, y, self.source_prior_, trials._weights)
        self.gain_ = gain if folds else 1.0

        def held_out(rows: np.ndarray) -> Evidence:
            return stack.held_out[rows], pooled(features[rows], blocks, stack.shares)

        self._learn_trust(trials, y, folds, held_out)

    def _remember_target(self, trials: Trials, y: Any) -> None:
        refuse_other_length(self, trials)
        super()._remember_target(trials, y)

    def _evidence(self, data: np.ndarray) -> Evidence:
        return self._evidence_of(self._embed(data, [{} for _ in self.views_]))

    def _evidence_of(self, features: np.ndarray) -> Evidence:
        scores = (features @ self.coef_).astype(np.float64)
        return scores, pooled(features, blocks_of(self.views_), self.shares_)

    def _familiar_logits(self, key: str, signals: np.ndarray) -> np.ndarray:
        """A training domain is aligned as it was then, so each trial is decoded on its own."""
        frames = self.frames_.get(key) or self.pooled_frames_ or []
        scores = self._embed(signals, frames) @ self.coef_
        return self.gain_ * scores + np.log(self._target_shares())

    def _domain_logits(self, key: str, data: np.ndarray) -> np.ndarray:
        n_known = len(self.known_[key][1]) if key in self.known_ else 0
        if key in self.frames_ and n_known < self.min_trials:
            return self._familiar_logits(key, data)
        if self._needs_pooled(key, len(data)) and self.pooled_frames_ is not None:
            self._warn_of_pooled()
            return self._familiar_logits(key, data)
        return super()._domain_logits(key, data)

    def _logits(self, trials: Trials) -> np.ndarray:
        refuse_other_length(self, trials)
        return super()._logits(trials)

    def _follow(self, domain: str, forgetting: float) -> Follower:
        """For `OnlineDecoder`: something that decodes this domain one trial at a time."""
        return Follower(self, domain, forgetting)

    def _unlocked(self) -> "AutoClassifier":
        """A copy for windows that start anywhere: it uses only the views that need no cue."""
        model = copy.copy(self)
        model.coef_, model.shares_ = self.unlocked_
        return model

    def _shared_work(self, trials: Trials, classes: np.ndarray) -> tuple[Trials, Any] | None:
        """Each trial's aligned features, with the classifier of those."""
        if not self._can_share(trials, AutoClassifier):
            return None
        model = copy.copy(self)
        model.rank_deficient_, model.classes_ = False, classes
        trials = model._validate(trials)[0]
        model._choose_views(trials)
        report_rank(trials, "oas", type(self).__name__)
        return with_data(trials, model._embed_domains(trials)[0]), _OnViews(self, model.views_)


class _OnViews(OnSharedWork):
    """`AutoClassifier` from where its `_shared_work` ends."""

    def _learn(self, model: Any, trials: Trials, y: np.ndarray) -> None:
        model.views_ = self.like
        model._learn(trials, y)

    def _evidence(self, data: np.ndarray) -> Evidence:
        return self.model_._evidence_of(data)
