"""`simulate_recordings`: files as an amplifier would write them, with a marker at each cue."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from spdsk.base.inputs.validation import check_memory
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
from spdsk.trials.electrodes import positions_of

_REST, _IMAGERY, _TRANSITION = 2.0, 4.0, 0.4  # seconds
_DRIFT = 1e-5  # volts
_SIGNATURE = "Simulated by spdsk"


def simulate_recordings(
    folder: str | os.PathLike,
    n_subjects: int = 6,
    n_trials: int = 40,
    n_channels: int = 8,
    *,
    n_classes: int = 2,
    sfreq: float = 128.0,
    effect: float = 1.0,
    ch_names: Sequence[str] | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> tuple[Path, Path]:
    """Write unfiltered, continuous motor imagery: a study, and one more person to try it on.

    Each trial is 2 s of rest, a marker that names the class, and 4 s of imagery. The people are
    made as in `simulate`.

    Parameters
    ----------
    folder : path
        Gets ``study/subject1_raw.fif`` and so on, and ``new_raw.fif``. An earlier simulation
        there is replaced; any other recording stops it.
    n_subjects : int
        People in the study.
    n_trials, n_channels, n_classes, sfreq, effect, ch_names, random_state
        As in `simulate`.

    Returns
    -------
    study : Path
        The folder to train on.
    new : Path
        The recording of a person who is not in the study.

    Examples
    --------
    >>> import tempfile
    >>> from spdsk.datasets import load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study, new = simulate_recordings(folder, n_subjects=2, n_trials=4, n_channels=3)
    ...     X, y = load(study, preset="motor-imagery")
    >>> X
    <Trials (8, 3, 384), 2 domains>
    """
    counts = {"n_subjects": n_subjects, "n_trials": n_trials, "n_channels": n_channels}
    names = check_design(
        counts | {"n_sessions": 1, "n_classes": n_classes}, sfreq, effect, ch_names
    )
    positions, n_times = positions_of(names), (int(n_trials) + 1) * (_REST + _IMAGERY) * sfreq
    request = f"Simulating n_trials={n_trials} at sfreq={sfreq}"
    check_memory(32 * n_times * (N_SOURCES + len(names)), request, "Lower one of them.")
    study, new = Path(folder).expanduser() / "study", Path(folder).expanduser() / "new_raw.fif"
    _check_disk(study, 4 * n_times * len(names) * (int(n_subjects) + 1), counts)
    earlier = [*study.glob("subject*_raw.fif"), *[new] * new.exists()]
    if theirs := [path for path in earlier if not _is_simulated(path)]:
        raise ValueError(f"{theirs[0]} exists, and is not simulated. Choose another folder.")
    study.mkdir(parents=True, exist_ok=True)
    for path in earlier:
        path.unlink()
    for number, (rng, brain) in enumerate(people(n_subjects + 1, effect, random_state), 1):
        codes = rng.permutation(np.arange(n_trials) % n_classes)
        raw = _record(rng, brain, fit_cap(rng, brain, positions), codes, names, sfreq)
        path = new if number > n_subjects else study / f"subject{number}_raw.fif"
        raw.save(path, verbose="error")
    return study, new


def _check_disk(folder: Path, n_bytes: float, counts: dict[str, int]) -> None:
    existing = next(place for place in folder.absolute().parents if place.exists())
    if n_bytes > (free := shutil.disk_usage(existing).free):
        request = ", ".join(f"{name}={value}" for name, value in counts.items())
        raise ValueError(
            f"Simulating {request} needs {n_bytes / 1e9:,.1f} GB on disk, but only "
            f"{free / 1e9:,.1f} GB are free. Lower the largest."
        )


def _is_simulated(path: Path) -> bool:
    try:
        return mne.io.read_info(path, verbose="error")["description"] == _SIGNATURE
    except Exception:  # whatever MNE cannot read is not ours
        return False


def _record(
    rng: np.random.Generator,
    brain: Brain,
    mixing: np.ndarray,
    codes: np.ndarray,
    names: list[str],
    sfreq: float,
) -> Any:
    states = np.r_[np.c_[np.full(len(codes), -1), codes].ravel(), -1]
    lengths = np.round(np.where(states < 0, _REST, _IMAGERY) * sfreq).astype(int)
    n_times = int(lengths.sum())
    levels = np.repeat(draw_levels(rng, brain, states).T, lengths, axis=1)
    width = round(_TRANSITION * sfreq)
    levels = uniform_filter1d(levels, width, origin=(width - 1) // 2)  # nothing precedes its cue
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    gain = hertz / np.hypot(hertz, 1)  # an amplifier's high-pass
    sources = np.exp(levels) * draw_sources(rng, brain, 1, n_times, sfreq, gain)[0]
    shape = (len(names), n_times)
    signals = mixing @ sources + SENSOR_NOISE * rng.standard_normal(shape)
    signals += _DRIFT * noise(rng, 1 / (1 + (hertz / 0.1) ** 2), shape)
    raw = mne.io.RawArray(signals, mne.create_info(names, sfreq, "eeg"), verbose="error")
    raw.info["description"] = _SIGNATURE
    cues = np.cumsum(lengths)[:-1:2] / sfreq
    return raw.set_annotations(mne.Annotations(cues, _IMAGERY, CLASSES[codes]))
