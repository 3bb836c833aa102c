"""Weights of trials and of classes. A weight of k acts like k copies of the trial."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spdsk.base.inputs.validation import check_number, check_option


def check_weights(sample_weight: Any, n_trials: int) -> np.ndarray:
    """One finite float64 weight per trial, none negative and some positive."""
    try:
        weights = np.array(sample_weight, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError("sample_weight must hold numbers, one per trial.") from error
    if weights.ndim == 0:
        weights = np.full(n_trials, weights)
    if weights.shape != (n_trials,):
        raise ValueError(
            f"sample_weight has shape {weights.shape} but there are {n_trials} trials. "
            "Give one weight per trial."
        )
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise ValueError(
            f"sample_weight is {weights[bad][0]} at trial {np.argmax(bad)}. "
            "Weights must be finite, and zero or more."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero for every trial. Give some a positive weight.")
    return weights


def merge_weights(
    class_weight: Any, y: np.ndarray, classes: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray | None:
    """Each trial's weight times its class's; None if neither kind is given.

    ``y`` indexes ``classes``. ``class_weight`` is None, a dict by label (a label left out weighs
    1), or "balanced", which shares the total weight equally among the classes in ``y``.
    """
    if class_weight is None:
        return weights
    if isinstance(class_weight, Mapping):
        factors, labels = np.ones(len(classes)), classes.tolist()
        for label, factor in class_weight.items():
            if label not in labels:
                raise ValueError(f"class_weight names {label!r}; the classes are {labels}.")
            check_number(f"class_weight[{label!r}]", factor, above=True)
            factors[labels.index(label)] = factor
    else:
        check_option("class_weight, unless a dict,", class_weight, (None, "balanced"))
        totals = np.bincount(y, weights)
        factors = totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, np.inf)
    return factors[y] if weights is None else factors[y] * weights
