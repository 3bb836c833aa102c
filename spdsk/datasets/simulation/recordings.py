"""`simulate_recordings`: files as an amplifier would write them, with a marker at each cue."""

import math
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.ndimage import uniform_filter1d

from spdsk.base.inputs.validation import check_memory, check_option
from spdsk.datasets.simulation import displays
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
from spdsk.datasets.simulation.evoked import evoked_signals
from spdsk.datasets.simulation.head import VISUAL
from spdsk.trials.electrodes import positions_of

_REST, _IMAGERY, _TRANSITION = 2.0, 4.0, 0.4  # seconds
_DRIFT = 1e-5  # volts
_SIGNATURE = "Simulated by spdsk"
_TRIALS_AND_CLASSES = {
    "motor-imagery": (40, 2),
    "speller": (5, 2),
    "c-vep": (40, 8),
    "ssvep": (40, 8),
}


def simulate_recordings(
    folder: str | os.PathLike,
    n_subjects: int = 6,
    n_trials: int | None = None,
    n_channels: int = 8,
    *,
    paradigm: str = "motor-imagery",
    n_classes: int | None = None,
    sfreq: float = 128.0,
    effect: float = 1.0,
    ch_names: Sequence[str] | None = None,
    random_state: int | np.random.RandomState | None = 0,
) -> tuple[Path, Path]:
    """Write unfiltered, continuous recordings: a study, and one more person to try it on.

    Use them to practise reading files, training and decoding without an amplifier. The command
    ``spdsk simulate`` does the same. Each trial is 2 s of rest, a marker that names the class, and
    4 s of imagery or of looking at a target. A speller's trial is a letter, with a marker at each
    of its 120 flashes.

    Parameters
    ----------
    folder : path
        Gets ``study/subject1_raw.fif`` and so on, and ``new_raw.fif``. An earlier simulation
        there is replaced. Any other file of such a name is left alone, and raises an error.
    n_subjects : int, default=6
        People in the study.
    n_trials : int, optional
        Trials per person. By default 40, or 5 letters for a speller.
    n_channels : int, default=8
        Up to 256 electrodes. For imagery C3, C4 and Cz come first, and otherwise Oz, Pz, POz
        and Cz.
    paradigm : {"motor-imagery", "speller", "c-vep", "ssvep"}, default="motor-imagery"
        What the people do. In all but the first they watch a screen: see the Notes.
    n_classes : int, optional
        2 to 4 movements (by default 2), or 2 to 24 targets (by default 8). Not for a speller.
    sfreq : float, default=128.0
        Sampling rate in Hz, at least 64.
    effect : float, default=1.0
        Scales the class effect, or the responses to the screen. 0 leaves no class information.
    ch_names : sequence of str, optional
        10-05 electrodes to use in place of the first ``n_channels``.
    random_state : int, RandomState or None, default=0
        The seed.

    Returns
    -------
    study : pathlib.Path
        The folder to train on.
    new : pathlib.Path
        The recording of a person who is not in the study.

    See Also
    --------
    simulate : Motor-imagery trials that are already filtered and cut.
    load : Reads the recordings.

    Notes
    -----
    The screens are:

    - "speller": the columns and rows of a 6 x 6 board flash 125 ms apart, 10 times each for a
      letter. The markers are like ``target/7`` and ``other/3``. Everyone spells BRAINWAVES, and
      starts again after 10 letters. The board is written to ``board.txt``.
    - "c-vep": each target repeats its own 63-bit Gold code, at 60 frames a second. The markers
      are ``A``, ``B`` and so on. Each line of ``codes.txt`` has a label and its bits.
    - "ssvep": targets flicker at 10 Hz, 11 Hz and so on, with four phases of each. The markers
      are like ``10Hz/90deg``.

    The people are made as in `simulate`, and their recordings also drift slowly. A screen adds two
    sources. One, under Oz, answers every flash with waves at 75, 100 and 145 ms; responses that
    overlap add up, which gives the response to a code or a flicker. The other, under Pz, answers a
    flash of the wanted letter with a P300. Their place, strength and timing differ between people
    but not between flashes, so they are easier to decode than real ones.

    Examples
    --------
    >>> import tempfile
    >>> from spdsk.datasets import load, simulate_recordings
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study, new = simulate_recordings(folder, n_subjects=2, n_trials=4, n_channels=3)
    ...     X, y = load(study, preset="motor-imagery")
    >>> X
    <Trials (8, 3, 384), 2 domains>
    """
    check_option("paradigm", paradigm, list(_TRIALS_AND_CLASSES))
    if paradigm == "speller" and n_classes is not None:
        raise ValueError("A speller's classes are 'target' and 'other'. Leave n_classes out.")
    usual_trials, usual_classes = _TRIALS_AND_CLASSES[paradigm]
    n_trials = usual_trials if n_trials is None else n_trials
    n_classes = usual_classes if n_classes is None else n_classes
    counts = {"n_subjects": n_subjects, "n_trials": n_trials, "n_channels": n_channels}
    design = (
        counts | {"n_sessions": 1} | ({} if paradigm == "speller" else {"n_classes": n_classes})
    )
    if imagery := paradigm == "motor-imagery":
        names, seconds = check_design(design, sfreq, effect, ch_names), _REST + _IMAGERY
    else:
        names = check_design(design, sfreq, effect, ch_names, displays.MOST_TARGETS, VISUAL)
        seconds = displays.trial_seconds(paradigm)
    positions, n_times = positions_of(names), (int(n_trials) + 1) * seconds * sfreq
    request = f"Simulating n_trials={n_trials} at sfreq={sfreq}"
    check_memory(32 * n_times * (N_SOURCES + len(names)), request, "Lower one of them.")
    study, new = Path(folder).expanduser() / "study", Path(folder).expanduser() / "new_raw.fif"
    _check_disk(study, 4 * n_times * len(names) * (int(n_subjects) + 1), counts)
    _prepare_folder(study, new, displays.side_files(paradigm, n_classes))
    for number, (rng, brain) in enumerate(people(n_subjects + 1, effect, random_state), 1):
        if imagery:
            codes = rng.permutation(np.arange(n_trials) % n_classes)
            signals, markers = _imagine(rng, brain, positions, codes, sfreq)
        else:
            display = displays.show(paradigm, rng, n_trials, n_classes)
            signals, markers = _watch(rng, brain, positions, display, sfreq, effect)
        raw = mne.io.RawArray(signals, mne.create_info(names, sfreq, "eeg"), verbose="error")
        raw.info["description"] = _SIGNATURE
        path = new if number > n_subjects else study / f"subject{number}_raw.fif"
        raw.set_annotations(markers).save(path, verbose="error")
    return study, new


def _prepare_folder(study: Path, new: Path, side_files: dict[str, str]) -> None:
    """Remove an earlier simulation, and write the files that describe the display."""
    earlier = [*study.glob("subject*_raw.fif"), *[new] * new.exists()]
    theirs = [path for path in earlier if not _is_simulated(path)]
    longest = displays.side_files("speller", 2) | displays.side_files(
        "c-vep", displays.MOST_TARGETS
    )
    for name, text in longest.items():
        if not (path := new.with_name(name)).exists():
            continue
        if path.is_file() and text.startswith(path.read_text("ascii", "replace")):
            earlier.append(path)
        elif name in side_files:
            theirs.append(path)
    if theirs:
        raise ValueError(f"{theirs[0]} exists, and is not simulated. Choose another folder.")
    study.mkdir(parents=True, exist_ok=True)
    for path in earlier:
        path.unlink()
    for name, text in side_files.items():
        new.with_name(name).write_text(text, "ascii")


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


def _imagine(
    rng: np.random.Generator, brain: Brain, positions: np.ndarray, codes: np.ndarray, sfreq: float
) -> tuple[np.ndarray, Any]:
    """The signals and markers of a person who imagines these classes."""
    states = np.r_[np.c_[np.full(len(codes), -1), codes].ravel(), -1]
    lengths = np.round(np.where(states < 0, _REST, _IMAGERY) * sfreq).astype(int)
    signals = _ongoing(rng, brain, positions, states, lengths, sfreq)
    cues = np.cumsum(lengths)[:-1:2] / sfreq
    return signals, mne.Annotations(cues, _IMAGERY, CLASSES[codes])


def _watch(
    rng: np.random.Generator,
    brain: Brain,
    positions: np.ndarray,
    display: displays.Display,
    sfreq: float,
    effect: float,
) -> tuple[np.ndarray, Any]:
    """The signals and markers of a person who rests, and watches a display."""
    states = np.full(math.ceil(display.seconds / _REST), -1)
    lengths = np.full(len(states), math.ceil(_REST * sfreq))
    signals = _ongoing(rng, brain, positions, states, lengths, sfreq)
    signals += effect * evoked_signals(rng, display, positions, signals.shape[1], sfreq)
    return signals, mne.Annotations(display.onsets, display.duration, display.markers)


def _ongoing(
    rng: np.random.Generator,
    brain: Brain,
    positions: np.ndarray,
    states: np.ndarray,
    lengths: np.ndarray,
    sfreq: float,
) -> np.ndarray:
    """Rhythms, noise and drift, through stretches of these classes and numbers of samples."""
    mixing, n_times = fit_cap(rng, brain, positions), int(lengths.sum())
    levels = np.repeat(draw_levels(rng, brain, states).T, lengths, axis=1)
    width = round(_TRANSITION * sfreq)
    levels = uniform_filter1d(levels, width, origin=(width - 1) // 2)  # nothing precedes its cue
    hertz = np.fft.rfftfreq(n_times, 1 / sfreq)
    gain = hertz / np.hypot(hertz, 1)  # an amplifier's high-pass
    sources = np.exp(levels) * draw_sources(rng, brain, 1, n_times, sfreq, gain)[0]
    shape = (len(positions), n_times)
    signals = mixing @ sources + SENSOR_NOISE * rng.standard_normal(shape)
    return signals + _DRIFT * noise(rng, 1 / (1 + (hertz / 0.1) ** 2), shape)
