"""`simulate`: motor imagery of several people, with the shifts that real people bring."""

import math
from collections.abc import Sequence

import numpy as np

from spdsk.base.inputs.validation import check_memory, check_number
from spdsk.datasets.simulation.brain import (
    CLASSES,
    N_SOURCES,
    SENSOR_NOISE,
    Brain,
    check_design,
    draw_levels,
    draw_sources,
    fit_cap,
    noise,
    people,
)
from spdsk.trials import Trials
from spdsk.trials.electrodes import positions_of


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
    counts = {"n_subjects": n_subjects, "n_sessions": n_sessions, "n_trials": n_trials}
    names = check_design(
        counts | {"n_channels": n_channels, "n_classes": n_classes}, sfreq, effect, ch_names
    )
    check_number("duration", duration, 0.1)
    rows = math.prod(map(int, counts.values())) * len(names)
    rows += 3 * int(n_trials) * (N_SOURCES + len(names))  # one session in the making
    sizes = counts | {"n_channels": len(names), "sfreq": sfreq, "duration": duration}
    request = ", ".join(f"{name}={value}" for name, value in sizes.items())
    check_memory(8 * rows * duration * sfreq, f"Simulating {request}", "Lower the largest.")
    positions = positions_of(names)
    n_times = round(duration * sfreq)
    signals = np.empty((n_subjects, n_sessions, n_trials, len(names), n_times))
    codes = np.empty(signals.shape[:3], dtype=int)
    for subject, (rng, brain) in enumerate(people(n_subjects, effect, random_state)):
        for session in range(n_sessions):
            codes[subject, session] = order = rng.permutation(np.arange(n_trials) % n_classes)
            mixing = fit_cap(rng, brain, positions)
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
    return X, CLASSES[codes.ravel()]


def _record(
    rng: np.random.Generator,
    brain: Brain,
    mixing: np.ndarray,
    codes: np.ndarray,
    sfreq: float,
    n_times: int,
) -> np.ndarray:
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    passband = (hertz / 8) ** 4 / np.sqrt((1 + (hertz / 8) ** 8) * (1 + (hertz / 30) ** 16))
    sources = draw_sources(rng, brain, len(codes), n_times, sfreq, passband)
    sources = np.exp(draw_levels(rng, brain, codes))[:, :, None] * sources
    shape = (len(codes), len(mixing), n_times)
    return mixing @ sources + SENSOR_NOISE * noise(rng, passband, shape)
