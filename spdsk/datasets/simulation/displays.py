"""What a simulated screen shows: a speller's flashes, c-VEP codes, or flicker with a phase."""

import string
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import max_len_seq

FRAME_RATE = 60
MOST_TARGETS = 24
_PAUSE, _GAZE = 2.0, 4.0  # seconds before each trial, and of looking at a target

_BOARD = np.array([*string.ascii_uppercase, *string.digits]).reshape(6, 6)
_TEXT, _REPETITIONS, _FLASH_INTERVAL = "BRAINWAVES", 10, 0.125
_LOWEST_FLICKER, _N_PHASES = 10, 4


class Display(NamedTuple):
    """One recording's markers and stimuli. Times are in seconds."""

    onsets: np.ndarray
    duration: float  # of each marker
    markers: list[str]
    flashes: np.ndarray  # each evokes a visual response
    surprises: np.ndarray  # each evokes a P300

    @property
    def seconds(self) -> float:
        return self.onsets[-1] + self.duration + _PAUSE


def trial_seconds(paradigm: str) -> float:
    """The length of one trial or letter, with its pause."""
    flashing = _REPETITIONS * sum(_BOARD.shape) * _FLASH_INTERVAL
    return _PAUSE + (flashing if paradigm == "speller" else _GAZE)


def show(paradigm: str, rng: np.random.Generator, n_trials: int, n_classes: int) -> Display:
    """The display of one recording."""
    starts = _PAUSE + trial_seconds(paradigm) * np.arange(n_trials)
    if paradigm == "speller":
        return _speller(rng, starts)
    describe: Callable[[int], tuple[str, np.ndarray]] = _coded if paradigm == "c-vep" else _flicker
    targets = [describe(number) for number in range(n_classes)]
    order = rng.permutation(np.arange(n_trials) % n_classes)
    flashes = [start + targets[number][1] for start, number in zip(starts, order, strict=True)]
    markers = [targets[number][0] for number in order]
    return Display(starts, _GAZE, markers, np.concatenate(flashes), np.empty(0))


def side_files(paradigm: str, n_classes: int) -> dict[str, str]:
    """The name and text of each file that is needed to decode the recordings."""
    if paradigm == "speller":
        return {"board.txt": "".join(" ".join(row) + "\n" for row in _BOARD)}
    if paradigm == "c-vep":
        lines = (f"{_coded(k)[0]} {''.join(map(str, _gold_code(k)))}\n" for k in range(n_classes))
        return {"codes.txt": "".join(lines)}
    return {}


def _speller(rng: np.random.Generator, starts: np.ndarray) -> Display:
    """Codes 1 to 6 are the columns, and 7 to 12 the rows."""
    n_rows, n_columns = _BOARD.shape
    onsets, markers, hits = [], [], []
    for number, start in enumerate(starts):
        row, column = np.argwhere(_TEXT[number % len(_TEXT)] == _BOARD)[0]
        rounds = [1 + rng.permutation(n_columns + n_rows) for _ in range(_REPETITIONS)]
        for flash, code in enumerate(np.concatenate(rounds)):
            onsets.append(start + flash * _FLASH_INTERVAL)
            hits.append(code in (1 + column, 1 + n_columns + row))
            markers.append(f"{'target' if hits[-1] else 'other'}/{code}")
    times = np.array(onsets)
    return Display(times, 0.0, markers, times, times[hits])


def _gold_code(number: int) -> np.ndarray:
    """63 bits. The sums of these two sequences, at any shift, hardly correlate."""
    first, second = (max_len_seq(6, taps=taps)[0] for taps in ([5], [5, 2, 1]))
    return first ^ np.roll(second, number)


def _coded(number: int) -> tuple[str, np.ndarray]:
    """A c-VEP target's label, and the times at which it lights up."""
    light = np.resize(_gold_code(number), round(_GAZE * FRAME_RATE))
    frames = np.flatnonzero(np.diff(light, prepend=0) > 0)
    return string.ascii_uppercase[number], frames / FRAME_RATE


def _flicker(number: int) -> tuple[str, np.ndarray]:
    """An SSVEP target's label, and the times at which it lights up. Its phase is a delay."""
    hertz, delay = _LOWEST_FLICKER + number // _N_PHASES, number % _N_PHASES / _N_PHASES
    return f"{hertz}Hz/{360 * delay:.0f}deg", (np.arange(_GAZE * hertz) + delay) / hertz
