"""Find, by trying them, the steps whose output for a trial depends on the rest of its batch."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np

from spdsk.base import wrapping
from spdsk.base.catching import caught_warnings
from spdsk.base.estimator import Estimator
from spdsk.base.inputs.validation import changed, holds_matrices
from spdsk.trials.container import NO_ID, Trials

_SMALLEST_BATCH = 8


def adapting_steps(steps: list[Any], trial: Trials, *, classify: bool = True) -> list[int]:
    """The places of the fitted steps that declare that they adapt, or are seen to.

    ``trial`` is one trial of the first step's input. It is run among two sets of made-up others.
    """
    found = {place for place, step in enumerate(steps) if wrapping.is_transductive(step)}
    undeclared = set(range(len(steps))) - found
    size = max([_SMALLEST_BATCH, *(wrapping.trials_needed(steps[p], NO_ID) for p in found)])
    # A step that cannot take made-up trials ends the search. The real trial gets its own error.
    with caught_warnings(), np.errstate(all="ignore"), suppress(Exception):
        batches = [_among_others(trial, size, 0), _among_others(trial, size + 3, 1)]
        for place, step in enumerate(steps[: max(undeclared, default=-1) + 1]):
            # Another library's step may keep running statistics, which these trials would spoil.
            tried = [step if isinstance(step, Estimator) else copy.deepcopy(step)]
            predicts = classify and place == len(steps) - 1
            first, second = (wrapping.run_steps(tried, b, classify=predicts) for b in batches)
            if place in undeclared and _last_differs(first, second, predicts):
                again = wrapping.run_steps(tried, batches[0], classify=predicts)
                if not _last_differs(first, again, predicts):  # else it is only random
                    found.add(place)
            batches = [first, second.with_data(np.concatenate([second.data[:-1], first.data[-1:]]))]
    return sorted(found)


def _last_differs(first: Trials, second: Trials, probabilities: bool) -> bool:
    rows = np.stack([first.data[-1:], second.data[-1:]])
    # In logarithms, or two answers that are both almost sure would look alike.
    return bool(changed(*(np.log(np.maximum(rows, 1e-30)) if probabilities else rows)).any())


def _among_others(trial: Trials, size: int, seed: int) -> Trials:
    """A batch that ends in the trial, after distorted copies of it."""
    rng, values = np.random.default_rng(seed), np.asarray(trial.data, dtype=np.float64)
    if values.ndim == 2:
        others = values + np.std(values) * rng.standard_normal((size - 1, values.shape[1]))
    else:
        rows = values.shape[-2]
        noise = rng.standard_normal((size - 1, *[1] * (values.ndim - 3), rows, rows))
        mixing = np.eye(rows) + 0.3 * noise / np.sqrt(rows)
        others = mixing @ values
        others = others @ mixing.mT if holds_matrices(values) else np.roll(others, 7 + seed, -1)
    batch = np.concatenate([(1.5 + seed) * others, values])
    return trial[np.zeros(size, dtype=int)].with_data(batch)
