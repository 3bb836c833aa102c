"""A user's transformer as a view."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sklearn.base import clone

from spdsk.auto.views.base import Block, DomainStatistics, View, average, learned
from spdsk.auto.views.rhythms import centred_groups
from spdsk.base import wrapping
from spdsk.base.batch_mates import adapting_steps
from spdsk.base.catching import caught_warnings
from spdsk.base.estimator import Estimator
from spdsk.base.inputs.validation import changed
from spdsk.geometry import eigvalsh, vectorize
from spdsk.trials.container import Trials, attach

_MAD_TO_DEVIATION = 1.4826
_FURTHEST = 4.0  # deviations; an artefact counts no more than this
_TRIED_TRIALS = 32


def check_extra_views(extra_views: Any) -> dict[str, Any]:
    """The transformers by name."""
    if extra_views is None:
        return {}
    if not isinstance(extra_views, Mapping) or not all(isinstance(n, str) for n in extra_views):
        raise ValueError(
            f"extra_views must be a dict of names and transformers, such as "
            f"{{'delays': spdsk.TimeDelayCovariances()}}. Got {extra_views!r}."
        )
    for name, transformer in extra_views.items():
        if not (wrapping.is_estimator(transformer) and hasattr(transformer, "transform")):
            raise ValueError(
                f"The extra view {name!r} must be a scikit-learn transformer or a Pipeline of "
                f"them; wrap a function in FunctionTransformer. Got {transformer!r}."
            )
    return dict(extra_views)


def learns_nothing(transformer: Any) -> bool:
    """Whether every step declares that it needs no fit."""
    return all(
        isinstance(step, Estimator) and not step.__sklearn_tags__().requires_fit
        for step in wrapping.steps_of(transformer)
    )


def fit_extra_views(
    transformers: dict[str, Any], trials: Trials, labels: Any, built_in: Sequence[View]
) -> list["TransformerView"]:
    """A view of each. An error names the view that it comes from."""
    views, taken = [], {block.kind for view in built_in for block in view.blocks}
    for name, transformer in transformers.items():
        if name in taken:
            raise ValueError(f"A built-in view is called {name!r}. Give yours another name.")
        try:
            views.append(TransformerView(name, transformer, trials, labels))
        except ValueError as error:
            raise ValueError(f"The extra view {name!r} failed. {error}") from error
    return views


class TransformerView(View):
    """SPD matrices are re-centred as the rhythms are. Anything else is standardised as vectors."""

    runs_user_code = True

    def __init__(self, name: str, transformer: Any, trials: Trials, labels: Any) -> None:
        self.name, self.sfreq = name, trials.sfreq
        self.ch_names, self.positions = trials.ch_names, trials.positions
        self.fitted = _fitted(transformer, trials, labels)
        steps = wrapping.steps_of(self.fitted)
        if found := adapting_steps(steps, self._described(trials.data[:1]), classify=False):
            raise ValueError(
                f"What its {type(steps[found[0]]).__name__} gives for a trial depends on the other "
                "trials. Leave that step out: AutoClassifier aligns every view by itself."
            )
        sample = self.summarise(_some(trials.data))
        self.form = _form_of(sample)
        size = sample.shape[-1]
        width = (
            sample[0].size if self.form == "vectors" else sample[0].size // size * (size + 1) // 2
        )
        assert trials.sfreq
        cue_locked = any(tags.cue_locked for tags in wrapping.tags_within(self.fitted))
        band, window = (0.0, trials.sfreq / 2), (0.0, trials.shape[-1] / trials.sfreq)
        self.blocks = [Block(name, band, window, width, cue_locked=cue_locked)]

    def _described(self, signals: np.ndarray) -> Trials:
        return Trials(signals, None, self.sfreq, self.ch_names, positions=self.positions)

    def uses_labels(self, trials: Trials, labels: np.ndarray) -> bool:
        """Whether other labels would have taught it something else. No tag is trusted with this."""
        if learns_nothing(self.fitted):
            return False
        shuffled = np.random.default_rng(0).permutation(labels)
        with caught_warnings():
            other = self.refitted(trials, shuffled).summarise(_some(trials.data))
        sample = self.summarise(_some(trials.data))
        return other.shape != sample.shape or bool(changed(sample, other).any())

    def refitted(self, trials: Trials, labels: np.ndarray) -> "TransformerView":
        """The view of the same transformer, fitted to these trials."""
        return TransformerView(self.name, self.fitted, trials, labels)

    def summarise(self, signals: np.ndarray) -> np.ndarray:
        steps = wrapping.steps_of(self.fitted)
        output = wrapping.run_steps(steps, self._described(signals), classify=False).data
        if output.dtype.kind not in "fiub" or not np.isfinite(output).all():
            raise ValueError(
                f"The extra view {self.name!r} must give finite real numbers, but gave NaN, inf "
                f"or {output.dtype} values. Check it on these trials by itself."
            )
        return output.astype(np.float64, copy=False)

    def embed(self, summary: np.ndarray, statistics: DomainStatistics) -> list[np.ndarray]:
        if self.form == "SPD":
            return [centred_groups(summary, statistics)]
        vectors = vectorize(summary) if self.form == "symmetric" else summary
        return [_standardised(vectors.reshape(len(summary), -1), statistics)]


def _some(data: np.ndarray) -> np.ndarray:
    return data[:: 1 + len(data) // _TRIED_TRIALS]


def _fitted(transformer: Any, trials: Trials, labels: Any) -> Any:
    # The signals are on one scale already, and later ones will come without their sensor types.
    trials = attach(trials, calibration=None, weights=None)
    trials.ch_types = None
    return wrapping.fit(wrapping.with_arrays_for_pyriemann(clone(transformer)), trials, labels)


def _form_of(output: np.ndarray) -> str:
    if output.ndim < 3 or output.shape[-1] != output.shape[-2] or changed(output, output.mT).any():
        return "vectors"
    values = eigvalsh(output)
    return "SPD" if (values[..., 0] > -1e-6 * values[..., -1]).all() else "symmetric"


def _standardised(vectors: np.ndarray, statistics: DomainStatistics) -> np.ndarray:
    """Each feature's robust z-score within the domain. Together they have about unit length."""
    centre = learned(statistics, "centre", lambda: np.median(vectors, axis=0))

    def deviations() -> np.ndarray:
        gaps = abs(vectors - centre)
        typical = _MAD_TO_DEVIATION * np.median(gaps, axis=0)
        typical = np.where(typical > 0, typical, gaps.mean(axis=0))  # mostly one value
        return np.where(typical > 1e-6 * abs(centre), typical, np.inf)  # constant but for rounding

    scores = np.clip(
        (vectors - centre) / learned(statistics, "deviation", deviations), -_FURTHEST, _FURTHEST
    )
    scores -= learned(statistics, "offset", lambda: average(scores, statistics))
    return scores / np.sqrt(scores.shape[1])
