"""What is predicted: classes or a number, for each trial or for each person."""

from typing import Any, NamedTuple

import numpy as np

from spdsk.base.inputs.validation import check_targets
from spdsk.evaluation.data_checks import check_classes, check_X
from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.predictions import kind_of
from spdsk.evaluation.protocols import subjects_of
from spdsk.methods import BASELINE, DEFAULT_METHODS, as_estimator
from spdsk.model_selection.inner_folds import is_per_subject
from spdsk.trials.container import Trials

_MOST_PLAIN_CLASSES = 4


class Target(NamedTuple):
    """``truth`` indexes ``classes``. With no classes, it is a continuous target."""

    classes: np.ndarray
    truth: np.ndarray
    per_person: bool

    @property
    def continuous(self) -> bool:
        return len(self.classes) == 0

    @property
    def values(self) -> np.ndarray:
        """What the methods are fitted to."""
        return self.truth if self.continuous else self.classes[self.truth]

    def default_methods(self) -> tuple[tuple[str, ...], str]:
        """Methods and their baseline. Alignment would erase what a whole person shares."""
        if self.continuous:
            return ("ridge",) if self.per_person else ("ridge", "ra+ridge"), "ridge"
        if self.per_person:
            return ("mdm", "fgmdm", "tslr", "tslr-auto"), "tslr-auto"
        return DEFAULT_METHODS, BASELINE

    def default_metric(self, paradigm: str) -> str:
        return "r2" if self.continuous else "roc_auc" if paradigm == "erp" else "accuracy"


def kinds_of(methods: dict[str, Any]) -> dict[str, str | None]:
    """Whether each method is a classifier or a regressor. A bad name is refused."""
    return {name: kind_of(as_estimator(method)) for name, method in methods.items()}


def check_target(
    X: Any, y: Any, kinds: dict[str, str | None], metric: str | None
) -> tuple[Trials, Target]:
    """The metric says whether ``y`` is continuous; else the methods do; else ``y`` itself."""
    classifiers = [name for name, kind in kinds.items() if kind == "classifier"]
    trials = check_X(X, "compare")
    looks_continuous = _looks_continuous(trials, y)
    if metric is not None:
        continuous = METRICS[metric].continuous
    else:
        continuous = not classifiers and (looks_continuous or "regressor" in kinds.values())
    # Whole numbers may still be many classes of trials, but not a class for each person.
    hopeless = looks_continuous and (
        is_per_subject(trials, values := np.ravel(y).astype(float)) or (values % 1).any()
    )
    if classifiers and (continuous or hopeless):
        raise ValueError(
            f"The target is continuous, but {classifiers[0]!r} is a classifier. Use a regressor, "
            "such as 'ridge', or turn the target into classes and score them by accuracy."
        )
    if not continuous:
        return trials, as_classes(trials, y)
    target = as_numbers(trials, y)
    if np.ptp(target.truth) == 0:
        raise ValueError(f"The target is {target.truth[0]:g} on every trial. Check y.")
    return trials, target


def as_classes(trials: Trials, y: Any) -> Target:
    classes, truth = check_classes(y, len(trials), "compare")
    return Target(classes, truth, is_per_subject(trials, truth))


def as_numbers(trials: Trials, y: Any) -> Target:
    truth = check_targets(y, len(trials), "A continuous metric or a regressor")
    return Target(np.empty(0), truth, is_per_subject(trials, truth))


def _looks_continuous(trials: Trials, y: Any) -> bool:
    """Whether it is numbers, most of which occur for only one trial or one person."""
    try:
        values = check_targets(y, len(trials), "compare")
    except ValueError:
        return False
    units = subjects_of(trials) if is_per_subject(trials, values) else np.arange(len(values))
    return len(np.unique(values)) > max(_MOST_PLAIN_CLASSES, len(np.unique(units)) / 2)
