"""The size of the numbers: sensor types in different units, and a unit that changes."""

import warnings

import numpy as np

from spdsk.exceptions import UnitWarning
from spdsk.trials.container import Trials

PLAINLY_ANOTHER_UNIT = 1e4
"""A ratio of powers that even one trial rarely reaches by being an artefact."""
_BEYOND_TRAINING = 25.0
_ENOUGH_TRIALS = 5
_SAMPLES = 64
_SCALED = "scaled"


def type_gains(trials: Trials) -> np.ndarray | None:
    """Per channel, what brings its sensor type to the size of the strongest; None for one type."""
    kinds, codes = np.unique(trials.ch_types or [], return_inverse=True)
    if len(kinds) < 2:
        return None
    some = trials.data[:: max(1, len(trials) // 256)]
    power = np.median([trial.var(axis=-1, dtype=np.float64) for trial in some], axis=0)
    live = [power[(codes == code) & (power > 0)] for code in range(len(kinds))]
    typical = np.array([np.median(part) if len(part) else np.nan for part in live])
    if np.isnan(typical).all():
        return None
    return np.nan_to_num(np.sqrt(np.nanmax(typical) / typical), nan=1.0)[codes]


def apply_gains(trials: Trials, gains: np.ndarray | None) -> Trials:
    """The signals on one scale, marked so that no later or inner step scales them again."""
    marked = [_SCALED] * trials.shape[1]
    if gains is None or trials.ch_types == marked:
        return trials
    trials = trials.with_data(trials.data * gains[:, None])
    trials.ch_types = marked
    return trials


def _powers(data: np.ndarray, signals: bool) -> np.ndarray:
    """Each trial's mean power. A few samples of a signal show its unit well enough."""
    if not signals:
        return np.einsum("nbii->n", data.reshape(len(data), -1, *data.shape[-2:]), dtype=float)
    start = max(0, data.shape[-1] - _SAMPLES) // 2
    parts = (data[n : n + 256, ..., start : start + _SAMPLES] for n in range(0, len(data), 256))
    variances = np.concatenate([part.var(axis=-1, dtype=np.float64) for part in parts])
    return variances.reshape(len(data), -1).mean(axis=1)


def learn_power(trials: Trials, owner: str, *, signals: bool) -> np.ndarray | None:
    """Low, typical and high power of the training trials. Warns if their domains mix units."""
    powers = _powers(trials.data, signals)
    ranked = np.sort(powers[powers > 0])
    if not len(ranked):
        return None
    if ranked[-1] > PLAINLY_ANOTHER_UNIT * ranked[0]:
        typical = {key: np.median(powers[rows]) for key, rows in trials.domain_rows().items()}
        weak, strong = min(typical, key=typical.__getitem__), max(typical, key=typical.__getitem__)
        if typical[strong] > 10 * PLAINLY_ANOTHER_UNIT * typical[weak] > 0:
            warnings.warn(
                f"{owner} got training domains that seem to be in different units: {strong!r} "
                f"has {np.sqrt(typical[strong] / typical[weak]):.0e} times the amplitude of "
                f"{weak!r}. Convert them to one unit, or align them first.",
                UnitWarning,
                stacklevel=3,
            )
    edge = len(ranked) // 20
    return ranked[[edge, len(ranked) // 2, -1 - edge]]


def check_unit(trials: Trials, trained: np.ndarray, owner: str, *, signals: bool) -> None:
    """Warn if a domain's typical power is far outside what `learn_power` found."""
    low, typical, high = trained
    powers = _powers(trials.data, signals)
    if low / _BEYOND_TRAINING < powers.min() and powers.max() < high * _BEYOND_TRAINING:
        return
    for rows in trials.domain_rows().values():
        margin = _BEYOND_TRAINING if len(rows) >= _ENOUGH_TRIALS else PLAINLY_ANOTHER_UNIT
        power = np.median(powers[rows])
        if power > 0 and not low / margin < power < high * margin:
            warn_of_unit(owner, power / typical)
            return


def warn_of_unit(owner: str, power_ratio: float) -> None:
    warnings.warn(
        f"{owner} got trials of about {np.sqrt(power_ratio):.0e} times the amplitude that it was "
        "fitted on, so its output cannot be trusted. Check the unit (MNE gives volts, MOABB's "
        "arrays microvolts), and convert to the training unit. If it is right, look for artefacts.",
        UnitWarning,
        stacklevel=4,
    )
