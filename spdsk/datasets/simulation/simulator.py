"""`simulate`: motor imagery of several people, with the shifts that real people bring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from sklearn.utils import check_random_state

from spdsk.datasets.simulation.head import CENTRE, cap, lead_field, unit
from spdsk.trials import Trials
from spdsk.trials.electrodes import positions_of
from spdsk.trials.validation import check_number

_CLASSES = np.array(["left_hand", "right_hand", "feet", "tongue"])
# The electrode above each motor source, and the class that weakens that source.
_MOTOR_SITES = ["C4", "C3", "Cz", "FC5", "FC6"]
_MOTOR_CLASSES = np.array([0, 1, 2, 3, 3])
_N_MOTOR, _N_BACKGROUND = len(_MOTOR_SITES), 32

_MOTOR_MOMENT, _BACKGROUND_MOMENT = 2.4e-8, 1.2e-8  # ampere-metres
_SENSOR_NOISE = 6e-7  # volts
_DESYNCHRONISATION = 0.5  # the typical fall in log-amplitude
_TRIAL_SPREAD = 0.25  # of every source's log-amplitude


class _Brain(NamedTuple):
    places: np.ndarray
    axes: np.ndarray
    moments: np.ndarray
    peak: float  # of the mu rhythm, in Hz
    responses: np.ndarray  # each motor source's fall in log-amplitude


def simulate(
    n_subjects: int = 6,
    n_sessions: int = 2,
    n_trials: int = 48,
    n_channels: int = 22,
    *,
    n_classes: int = 2,
    sfreq: float = 128.0,
    duration: float = 2.0,
    effect: float = 1.0,
    ch_names: Sequence[str] | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> tuple[Trials, np.ndarray]:
    """Simulate motor-imagery trials, as they are after an 8-30 Hz filter.

    Imagining a movement weakens the mu and beta rhythms of a dipole in its motor area, among
    background dipoles in a layered spherical head. Subjects differ in anatomy, rhythm and
    aptitude; sessions in cap placement, electrode gain and background activity.

    Parameters
    ----------
    n_subjects : int
    n_sessions : int
        Sessions per subject.
    n_trials : int
        Trials per session. The classes take equal shares, in random order.
    n_channels : int
        Up to 256 electrodes, from the motor strip outwards: C3, C4, Cz come first.
    n_classes : int
        The first 2 to 4 of "left_hand", "right_hand", "feet" and "tongue".
    sfreq : float
        Sampling rate in Hz, at least 64.
    duration : float
        Seconds per trial.
    effect : float
        Scales the class effect. 1 is about as hard as real recordings, 4 gives easy subjects,
        and 0 leaves no class information.
    ch_names : sequence of str, optional
        10-05 electrodes to use in place of the first ``n_channels``.
    random_state : int, RandomState or None
        A subject's data does not depend on ``n_subjects``.

    Returns
    -------
    X : Trials of shape (n_subjects * n_sessions * n_trials, n_channels, n_times)
        Volts, with subjects and sessions (numbered from 1), rate, names and positions.
    y : array of str

    Examples
    --------
    >>> X, y = simulate(n_subjects=2, n_trials=10, n_channels=3)
    >>> X, X.ch_names
    (<Trials (40, 3, 256), 4 domains>, ['C3', 'C4', 'Cz'])
    >>> np.unique(y).tolist()
    ['left_hand', 'right_hand']
    """
    check_number("n_subjects", n_subjects, 1, integer=True)
    check_number("n_sessions", n_sessions, 1, integer=True)
    check_number("n_classes", n_classes, 2, len(_CLASSES), integer=True)
    check_number("n_trials", n_trials, n_classes, integer=True)
    check_number("n_channels", n_channels, 1, 256, integer=True)
    check_number("sfreq", sfreq, 64)
    check_number("duration", duration, 0.1)
    check_number("effect", effect)
    names = cap(n_channels) if ch_names is None else list(ch_names)
    positions = positions_of(names)
    n_times = round(duration * sfreq)
    signals = np.empty((n_subjects, n_sessions, n_trials, len(names), n_times))
    codes = np.empty(signals.shape[:3], dtype=int)
    for subject, seed in enumerate(
        check_random_state(random_state).randint(2**31 - 1, size=n_subjects)
    ):
        rng = np.random.default_rng(seed)
        brain = _draw_brain(rng, effect)
        for session in range(n_sessions):
            codes[subject, session] = order = rng.permutation(np.arange(n_trials) % n_classes)
            mixing = _fit_cap(rng, brain, positions)
            signals[subject, session] = _record(rng, brain, mixing, order, sfreq, n_times)
    subjects, sessions, _ = np.indices(codes.shape).reshape(3, -1) + 1
    X = Trials(
        signals.reshape(-1, len(names), n_times),
        sfreq=sfreq,
        ch_names=names,
        subjects=subjects,
        sessions=sessions,
        positions=positions,
    )
    return X, _CLASSES[codes.ravel()]


def _draw_brain(rng: np.random.Generator, effect: float) -> _Brain:
    motor = unit(positions_of(_MOTOR_SITES) - CENTRE) + rng.normal(0, 0.09, (_N_MOTOR, 3))
    background = rng.standard_normal((_N_BACKGROUND, 3))
    background[:, 2] = abs(background[:, 2])
    outward = unit(np.concatenate([motor, background]))
    depths = np.r_[rng.uniform(0.06, 0.07, _N_MOTOR), rng.uniform(0.04, 0.075, _N_BACKGROUND)]
    tilts = np.repeat([0.25, 1.0], [_N_MOTOR, _N_BACKGROUND])[:, None]
    moments = np.repeat([_MOTOR_MOMENT, _BACKGROUND_MOMENT], [_N_MOTOR, _N_BACKGROUND])
    aptitude = effect * _DESYNCHRONISATION * rng.uniform(0.6, 1.3)
    return _Brain(
        places=outward * depths[:, None],
        axes=unit(outward + tilts * rng.standard_normal(outward.shape)),
        moments=moments * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.35, len(moments)),
        peak=rng.uniform(9.5, 12.5),
        responses=aptitude * rng.uniform(0.8, 1.2, _N_MOTOR),
    )


def _fit_cap(rng: np.random.Generator, brain: _Brain, positions: np.ndarray) -> np.ndarray:
    """One session's (channels, sources) mixing: the cap sits a few degrees off each day."""
    electrodes = Rotation.from_rotvec(rng.normal(0, 0.03, 3)).apply(positions - CENTRE)
    gains = rng.lognormal(0, 0.06, (len(positions), 1))
    moments = brain.moments * rng.lognormal(0, 0.2, len(brain.moments))
    return gains * lead_field(electrodes, brain.places, brain.axes) * moments


def _record(
    rng: np.random.Generator,
    brain: _Brain,
    mixing: np.ndarray,
    codes: np.ndarray,
    sfreq: float,
    n_times: int,
) -> np.ndarray:
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    passband = (hertz / 8) ** 4 / np.sqrt((1 + (hertz / 8) ** 8) * (1 + (hertz / 30) ** 16))
    mu, beta = (np.exp(-(((hertz / k - brain.peak) / 2) ** 2)) / k**1.5 for k in (1, 2))
    pink = 1 / np.sqrt(1 + hertz)

    def noise(spectrum: np.ndarray, n_rows: int) -> np.ndarray:
        """Gaussian noise of unit variance with this amplitude spectrum."""
        white = np.fft.rfft(rng.standard_normal((len(codes), n_rows, n_times)))
        return np.fft.irfft(white * spectrum / np.sqrt(np.mean(spectrum**2)), n_times)

    motor = noise(passband * (mu + beta + 0.3 * pink), _N_MOTOR)
    background = noise(passband * (0.3 * mu + pink), _N_BACKGROUND)
    levels = rng.normal(0, _TRIAL_SPREAD, (len(codes), mixing.shape[1]))
    levels[:, :_N_MOTOR] -= brain.responses * (codes[:, None] == _MOTOR_CLASSES)
    sources = np.exp(levels)[:, :, None] * np.concatenate([motor, background], axis=1)
    return mixing @ sources + _SENSOR_NOISE * noise(passband, len(mixing))
