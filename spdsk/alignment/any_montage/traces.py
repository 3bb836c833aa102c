"""Know the training trials of an `AnyMontage` again, from the copies that it kept."""

import numpy as np

from spdsk.alignment.any_montage.classifier import AnyMontage
from spdsk.alignment.any_montage.matcher import are_matrices
from spdsk.base.inputs.shared_samples import Traces, repeats_traced, traces_of
from spdsk.features.estimators import sample_covariance
from spdsk.trials.container import Trials

_MOST_TRACED = 2000  # trials of a set, spread evenly, so that each recording still has some


class TrainingTraces:
    """Signals are known by any long stretch that they share; covariances only whole."""

    def __init__(self, model: AnyMontage) -> None:
        self._sets: list[tuple[list[str], bool, Traces]] = []
        for kept in model.sets_:
            if (data := kept["data"]) is None:
                continue
            data = data[:: -(-len(data) // _MOST_TRACED)]
            if compressed := kept["n_times"] is not None:  # to a square root of the covariance
                data = data @ data.mT
            signals = not (compressed or model.matrices_)
            self._sets.append((kept["names"], signals, traces_of(Trials(data), signals)))

    def are_in(self, trials: Trials) -> bool:
        """Whether any of the trials, filtered as in training and in its unit, was trained on."""
        rows, matrices = list(trials.ch_names or []), are_matrices(trials)
        for names, signals, traces in self._sets:
            if not set(names) <= set(rows) or (signals and matrices):
                continue
            picks = [rows.index(name) for name in names]
            data = trials.data[..., picks, :]
            if matrices:
                data = data[..., picks]
            elif not signals:
                data = sample_covariance(data.astype(np.float64, copy=False))
            if repeats_traced(Trials(data), signals, traces):
                return True
        return False
