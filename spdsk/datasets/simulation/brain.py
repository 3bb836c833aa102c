"""A simulated person: dipoles, their rhythms, and how a cap sees them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from sklearn.utils import check_random_state

from spdsk.base.inputs.validation import check_number
from spdsk.datasets.simulation.head import CENTRE, cap, lead_field, unit
from spdsk.trials.electrodes import positions_of

CLASSES = np.array(["left_hand", "right_hand", "feet", "tongue"])
# The electrode above each motor source, and the class that weakens that source.
_MOTOR_SITES = ["C4", "C3", "Cz", "FC5", "FC6"]
_MOTOR_CLASSES = np.array([0, 1, 2, 3, 3])
_N_MOTOR, _N_BACKGROUND = len(_MOTOR_SITES), 32
N_SOURCES = _N_MOTOR + _N_BACKGROUND

_MOTOR_MOMENT, _BACKGROUND_MOMENT = 2.4e-8, 1.2e-8  # ampere-metres
SENSOR_NOISE = 6e-7  # volts
_DESYNCHRONISATION = 0.5  # the typical fall in log-amplitude
_TRIAL_SPREAD = 0.25  # of every source's log-amplitude


class Brain(NamedTuple):
    places: np.ndarray
    axes: np.ndarray
    moments: np.ndarray
    peak: float  # of the mu rhythm, in Hz
    responses: np.ndarray  # each motor source's fall in log-amplitude


def check_design(
    counts: dict[str, int],
    sfreq: float,
    effect: float,
    ch_names: Sequence[str] | None,
    most_classes: int = len(CLASSES),
    first_electrodes: tuple[str, ...] = (),
) -> list[str]:
    """Refuse what cannot be simulated. Returns the names of the electrodes."""
    check_number("n_subjects", counts["n_subjects"], 1, integer=True)
    check_number("n_sessions", counts["n_sessions"], 1, integer=True)
    if "n_classes" in counts:
        check_number("n_classes", counts["n_classes"], 2, most_classes, integer=True)
    check_number("n_trials", counts["n_trials"], counts.get("n_classes", 1), integer=True)
    check_number("n_channels", counts["n_channels"], 1, 256, integer=True)
    check_number("sfreq", sfreq, 64)
    check_number("effect", effect)
    return cap(counts["n_channels"], first_electrodes) if ch_names is None else list(ch_names)


def people(
    n_subjects: int, effect: float, random_state: Any
) -> Iterator[tuple[np.random.Generator, Brain]]:
    """Each subject's own generator and brain, which do not depend on ``n_subjects``."""
    for seed in check_random_state(random_state).randint(2**31 - 1, size=n_subjects):
        rng = np.random.default_rng(seed)
        yield rng, _draw_brain(rng, effect)


def _draw_brain(rng: np.random.Generator, effect: float) -> Brain:
    motor = unit(positions_of(_MOTOR_SITES) - CENTRE) + rng.normal(0, 0.09, (_N_MOTOR, 3))
    background = rng.standard_normal((_N_BACKGROUND, 3))
    background[:, 2] = abs(background[:, 2])
    outward = unit(np.concatenate([motor, background]))
    depths = np.r_[rng.uniform(0.06, 0.07, _N_MOTOR), rng.uniform(0.04, 0.075, _N_BACKGROUND)]
    tilts = np.repeat([0.25, 1.0], [_N_MOTOR, _N_BACKGROUND])[:, None]
    moments = np.repeat([_MOTOR_MOMENT, _BACKGROUND_MOMENT], [_N_MOTOR, _N_BACKGROUND])
    aptitude = effect * _DESYNCHRONISATION * rng.uniform(0.6, 1.3)
    return Brain(
        places=outward * depths[:, None],
        axes=unit(outward + tilts * rng.standard_normal(outward.shape)),
        moments=moments * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.35, len(moments)),
        peak=rng.uniform(9.5, 12.5),
        responses=aptitude * rng.uniform(0.8, 1.2, _N_MOTOR),
    )


def fit_cap(rng: np.random.Generator, brain: Brain, positions: np.ndarray) -> np.ndarray:
    """One session's (channels, sources) mixing: the cap sits a few degrees off each day."""
    electrodes = Rotation.from_rotvec(rng.normal(0, 0.03, 3)).apply(positions - CENTRE)
    gains = rng.lognormal(0, 0.06, (len(positions), 1))
    moments = brain.moments * rng.lognormal(0, 0.2, len(brain.moments))
    return gains * lead_field(electrodes, brain.places, brain.axes) * moments


def draw_levels(rng: np.random.Generator, brain: Brain, codes: np.ndarray) -> np.ndarray:
    """The (trials, sources) log-amplitudes in trials of these classes. The code -1 is rest."""
    levels = rng.normal(0, _TRIAL_SPREAD, (len(codes), N_SOURCES))
    levels[:, :_N_MOTOR] -= brain.responses * (codes[:, None] == _MOTOR_CLASSES)
    return levels


def draw_sources(
    rng: np.random.Generator, brain: Brain, count: int, n_times: int, sfreq: float, gain: np.ndarray
) -> np.ndarray:
    """(count, sources, times) rhythms of unit variance, after a filter with this ``gain``."""
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    mu, beta = (np.exp(-(((hertz / k - brain.peak) / 2) ** 2)) / k**1.5 for k in (1, 2))
    pink = 1 / np.sqrt(1 + hertz)
    motor = noise(rng, gain * (mu + beta + 0.3 * pink), (count, _N_MOTOR, n_times))
    background = noise(rng, gain * (0.3 * mu + pink), (count, _N_BACKGROUND, n_times))
    return np.concatenate([motor, background], axis=1)


def noise(rng: np.random.Generator, spectrum: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Gaussian noise of unit variance with this amplitude spectrum."""
    white = np.fft.rfft(rng.standard_normal(shape))
    return np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), shape[-1])
