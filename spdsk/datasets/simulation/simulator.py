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
    """Simulate motor-imagery trials of several people, as they are after an 8-30 Hz filter.

    Use it to try a pipeline or to test code, with no download. As in real EEG, people and sessions
    differ, so a classifier transfers badly between them unless they are aligned. Scores on it say
    nothing about real EEG.

    Parameters
    ----------
    n_subjects : int, default=6
        The number of people.
    n_sessions : int, default=2
        Sessions per subject.
    n_trials : int, default=48
        Trials per session. The classes take equal shares, in random order.
    n_channels : int, default=22
        Up to 256 electrodes, from the motor strip outwards: C3, C4 and Cz come first. The first
        22 are the cap of BCI Competition IV-2a.
    n_classes : int, default=2
        The first 2 to 4 of "left_hand", "right_hand", "feet" and "tongue".
    sfreq : float, default=128.0
        Sampling rate in Hz, at least 64.
    duration : float, default=2.0
        Seconds per trial, at least 0.1.
    effect : float, default=1.0
        Scales the class effect. At 1 no method is perfect, 4 gives easy subjects, and 0 leaves no
        class information.
    ch_names : sequence of str, optional
        10-05 electrodes to use in place of the first ``n_channels``.
    random_state : int, RandomState or None, default=0
        The seed. A subject's data does not depend on ``n_subjects``.

    Returns
    -------
    X : Trials of shape (n_subjects * n_sessions * n_trials, n_channels, n_times)
        Volts, with subjects and sessions (numbered from 1), rate, names and positions.
    y : array of str, of shape (len(X),)
        Each trial's class.

    See Also
    --------
    simulate_recordings : Writes continuous files, also of spellers and flickers.
    load : Reads real recordings.
    compare : Scores methods on the trials.

    Notes
    -----
    The head is MNE's four-layer sphere. Five motor sources (dipoles), under C3, C4, Cz, FC5 and
    FC6, carry mu and beta rhythms. Imagining a hand weakens the source on the opposite side, the
    feet the one under Cz, and the tongue those under FC5 and FC6. Another 32 sources add
    background activity, and each electrode adds noise.

    - Subjects differ in the place, direction and strength of every source, in the mu frequency,
      and in the depth of the effect.
    - Sessions differ in the cap's position, by a few degrees, in electrode gains, and in the
      strength of the sources.
    - Trials differ in the amplitude of every source.

    There are no artefacts. The sources are Gaussian, so a movement shows only in their power.

    Examples
    --------
    >>> import numpy as np
    >>> from spdsk.datasets import simulate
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
