"""Which columns of a table, stream or array are no EEG, by their names and by what they hold.

Headsets write band powers, contact quality, motion, counters and battery beside the EEG. A column
that is named as an electrode is always kept.

If at least half are so named, the others go without a warning. Otherwise a column is left out,
with a warning that gives the reason, if it:

- is named as another reading: ``Alpha_TP9``, ``Impedance 1``, ``Fit C3`` beside ``C3``, or ``az``
  beside ``ax`` and ``ay``;
- holds no numbers, or is empty between its values;
- never changes;
- only rises or falls, as a counter, a clock or a battery does;
- holds each value over several samples, unlike the others;
- takes at most 8 values, unlike the others;
- is far smaller than EEG in microvolts, or far larger than EEG in volts;
- lies before or after the EEG, and is far slower, or only falls and jitters (`slow_readings`);
- is one of three or six columns that come after the EEG and other readings, as motion does.

The last four rules spare a column that goes up and down with the EEG, as a quiet electrode does.
Offsets, drift and mains hum do not count against a column. With under 64 rows only names count.
A sensor with no name that varies as fast and as much as EEG cannot be told from it, nor can motion
beside unnamed EEG in millivolts.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.ndimage import uniform_filter1d

from spdsk.datasets.readers.hints import Hints
from spdsk.datasets.readers.slow_readings import slow_readings
from spdsk.preprocessing.channels import MOST_VOLTS, brain_channels, spread
from spdsk.trials.electrodes import is_electrode, standard_name

FLAT = "never changes"
_READING = re.compile(
    r"delta|theta|alpha|beta|gamma|power|imped|resist|quat|valid|interpolat|headband|rssi"
    r"|attention|meditation|motion|heart|pulse|pleth|spo2|pitch|yaw|roll(?![a-z])"
    r"|(?<![a-z])(pow|psd|hsi|eq|mot|pm|imu|hr|hrv|bpm|bvp|eda)(?![a-z])",
    re.IGNORECASE,
)
_FEWEST_ROWS = 64  # fewer say too little about a column
_MOST_ROWS = 2**14  # that are compared in size
_FEW_LEVELS = 8
_LEAST_MICROVOLTS = 2.0  # of EEG, once its drift is removed
_VOLTS = (1e-7, 5e-4)  # the same in volts; an accelerometer's noise in g is larger
_RELATED = 0.3  # a correlation that channels with one reference reach, and other sensors do not


def sort_columns(
    names: Sequence[str],
    signals: np.ndarray,
    columns: Sequence[int],
    hints: Hints | None = None,
    typed: bool = False,
) -> tuple[list[str], dict[str, str]]:
    """The names, with those of ``hints`` in place, and why some of ``columns`` are no EEG.

    The user may name all of ``columns``, or just the EEG among them.
    """
    names, reasons = list(names), _reasons(names, signals, columns, typed)
    if hints is not None and hints.ch_names:
        named = _to_name(names, columns, reasons, len(hints.ch_names), typed)
        for i, name in zip(named, hints.renamed([names[i] for i in named]).values(), strict=True):
            names[i] = name
        reasons = {i: why for i, why in reasons.items() if i not in named}
        reasons |= _reasons(names, signals, named, typed)
    return names, {names[i]: reasons[i] for i in sorted(reasons)}


def _to_name(
    names: list[str], columns: Sequence[int], reasons: dict[int, str], count: int, typed: bool
) -> list[int]:
    """The columns that so many names are meant for. A dead electrode has a name too."""
    if count == len(columns):
        return list(columns)
    eeg = [i for i in _by_name(names, columns, typed) if i not in reasons]
    blocks = [block for block in _blocks(columns, reasons) if set(block) & set(eeg)]
    dead = [i for block in blocks for i in block if i in reasons]
    dead.sort(key=lambda i: not eeg[0] < i < eeg[-1])
    return sorted(eeg + dead[: max(0, count - len(eeg))])


def _by_name(names: Sequence[str], columns: Sequence[int], typed: bool) -> list[int]:
    """Those that pass the rule of every format."""
    with suppress(ValueError):
        return [columns[i] for i in brain_channels([names[i] for i in columns], typed)]
    return []


def _reasons(
    names: Sequence[str], signals: np.ndarray, columns: Sequence[int], typed: bool
) -> dict[int, str]:
    columns = _by_name(names, columns, typed)
    electrodes = [i for i in columns if is_electrode(names[i])]
    sites = {standard_name(names[i]) for i in electrodes}
    reasons = {
        i: "is named as another reading"
        for i in columns
        if i not in electrodes
        and (_READING.search(names[i]) or _describes(names[i], sites) or _is_axis(names[i], names))
    }
    if signals.shape[1] < _FEWEST_ROWS or len(electrodes) + len(reasons) == len(columns):
        return reasons
    for rule in (_not_signals, _coarser, _other_sizes, slow_readings):
        left = [i for i in columns if i not in reasons]
        found = {i: why for i, why in rule(signals, left).items() if i not in electrodes}
        if len(found) < len(left):  # with nothing to compare them to, the user knows best
            reasons |= found
    return reasons | {i: why for i, why in _motion(signals, columns, reasons) if not electrodes}


def _describes(name: str, sites: set[str]) -> bool:
    """Whether it is like "Fit_TP9" beside the electrode TP9. "Fp1-F7" is a bipolar channel."""
    words = [word for word in re.split(r"[\W_]+", name) if word.lower() not in ("", "eeg", "raw")]
    return any(standard_name(word) in sites for word in words) and not all(map(is_electrode, words))


def _is_axis(name: str, names: Sequence[str]) -> bool:
    """Whether it is one of a set like ax, ay and az. Alone, "Az" may be an electrode."""
    stem, last = name.lower()[:-1], name.lower()[-1:]
    axes = {stem + axis for axis in "xyz"}
    return last in ("x", "y", "z") and axes <= {other.lower() for other in names}


def _not_signals(signals: np.ndarray, columns: list[int]) -> dict[int, str]:
    """Columns that are no signal of any kind."""
    reasons = {}
    for i in columns:
        known = np.isfinite(signals[i])
        steps = np.diff(signals[i, known])
        moves = steps[steps != 0]
        if (known[1:] & known[:-1]).sum() <= known.sum() / 2:
            reasons[i] = "is empty between its values" if known.any() else "holds no numbers"
        elif not len(moves):
            reasons[i] = FLAT
        elif _counts(signals, i, columns, moves):
            reasons[i] = "only rises or falls, as a counter or a battery does"
    return reasons


def _counts(signals: np.ndarray, column: int, others: list[int], moves: np.ndarray) -> bool:
    """Whether it has equal steps, as a counter that wraps around, or never turns, as a clock."""
    if np.mean(moves == np.median(moves)) > 0.85:
        return True
    # An electrode that drifts fast never turns either, but it still follows the others.
    return abs(np.sign(moves).mean()) > 0.999 and _related(signals, column, others) < 2


def _coarser(signals: np.ndarray, columns: list[int]) -> dict[int, str]:
    """Columns that change far more seldom than others, or among far fewer values."""
    levels, restless, held = {}, {}, {}
    for i in columns:
        values = signals[i, np.isfinite(signals[i])]
        waits = np.diff(np.flatnonzero(np.diff(values)))
        # Changes on successive rows, which an electrode has even if it is railed most of the time.
        restless[i] = np.mean(waits == 1) if len(waits) else 0.0
        held[i] = np.median(waits) if len(waits) else np.inf
        levels[i] = len(np.unique(values))
    reasons = {}
    for i in columns:
        # A logger may write every sample of the EEG twice, and the EEG mostly comes first.
        slower = held[i] > min(3, held[columns[0]])
        if restless[i] < 0.05 and slower and max(restless.values()) > 0.5:
            reasons[i] = "holds each value over several samples"
        elif levels[i] <= _FEW_LEVELS < max(levels.values()) / 4 and not _related(
            signals, i, columns
        ):
            reasons[i] = "takes only a few values"
    return reasons


def _other_sizes(signals: np.ndarray, columns: list[int]) -> dict[int, str]:
    """Columns in another unit than the EEG.

    Smaller alone is not enough: beside loose electrodes, the good ones are the small ones.
    """
    sizes = {i: float(np.median(abs(_fast_part(signals[i]))) / 0.6745) for i in columns}
    volts = [i for i in columns if _VOLTS[0] < sizes[i] < _VOLTS[1]]
    volts = [i for i in volts if spread(signals[[i]]) < MOST_VOLTS]  # or it is only slow
    large = [i for i in columns if sizes[i] >= _LEAST_MICROVOLTS]
    if len(volts) > 1 and (volts[0] == columns[0] or len(volts) > len(large)):
        eeg, why = volts, "is far too large for the EEG beside it"
        limit = max(2 * _VOLTS[1], 20 * float(np.median([sizes[j] for j in volts])))
        odd = [i for i in columns if sizes[i] > limit]
    elif large and (large[0] == columns[0] or len(large) not in (1, 2, 3, 6, 9)):  # or are motion
        eeg, why = large, "is far too small for the EEG beside it"
        limit = min(_LEAST_MICROVOLTS, float(np.median([sizes[j] for j in large])) / 5)
        # A quiet electrode lies among the others, or is alone.
        outer = [i for i in columns if sizes[i] < limit and not large[0] < i < large[-1]]
        odd = [i for i in columns if sizes[i] < limit / 10 or (i in outer and len(outer) > 2)]
    else:
        return {}
    odd = [i for i in odd if not _related(signals, i, eeg)]
    # More than three that come first and go together are the EEG, in another unit than it seemed.
    if columns[0] in odd and sizes[columns[0]] > _VOLTS[1]:
        odd = [i for i in odd if _related(signals, i, odd) < 3]
    return dict.fromkeys(odd, why)


def _motion(
    signals: np.ndarray, columns: list[int], reasons: dict[int, str]
) -> list[tuple[int, str]]:
    """Sets of three axes that come after the EEG and other readings, and do not follow the EEG."""
    blocks = [[i for i in block if i not in reasons] for block in _blocks(columns, reasons)]
    eeg, *later = [block for block in blocks if block] or [[]]
    return [
        (i, "is one of three axes apart from the EEG, as motion is")
        for block in later
        if len(eeg) > 3 and len(block) in (3, 6) and block[0] - eeg[-1] > 2
        if not any(_related(signals, i, eeg) for i in block)
        for i in block
    ]


def _blocks(columns: Sequence[int], reasons: dict[int, str]) -> list[list[int]]:
    """The columns, split at those that are neither EEG nor a dead electrode."""
    blocks: list[list[int]] = [[]]
    for i in columns:
        if reasons.get(i, FLAT) == FLAT:
            blocks[-1].append(i)
        else:
            blocks.append([])
    return blocks


def _fast_part(column: np.ndarray) -> np.ndarray:
    """Evenly spread samples, without their offset and drift. A rail adds no size."""
    values = column[np.isfinite(column) & (abs(column) < 1e100)]
    values = values[np.r_[True, np.diff(values) != 0]] if len(values) else np.zeros(1)
    values = values - values[0]
    return (values - uniform_filter1d(values, 63))[:: 1 + len(values) // _MOST_ROWS]


def _related(signals: np.ndarray, column: int, others: list[int]) -> int:
    """How many of the others go up and down with it, from sample to sample."""
    rows = np.arange(0, signals.shape[1] - 1, 1 + signals.shape[1] // _MOST_ROWS)
    picks = np.array([column, *(i for i in others if i != column)])[:, None]
    with np.errstate(all="ignore"):
        steps = np.nan_to_num(signals[picks, rows + 1] - signals[picks, rows])
        steps = np.sign(steps - np.median(steps, axis=1, keepdims=True))
        lengths = np.linalg.norm(steps, axis=1)
        agreement = abs(steps[1:] @ steps[0]) / (lengths[1:] * lengths[0])
    # Signs keep a jolt of the head from counting for more than any other sample.
    return int((np.sin(np.pi / 2 * agreement) > _RELATED).sum())
