"""Events from a code per sample: a stimulus channel, a marker column or a regular stream."""

from typing import Any

import numpy as np

from spdsk.preprocessing.faults import warn

LONGEST_PULSE = 0.25  # seconds; a shorter marker states a moment, not a length
_LONGEST_CODE = 1.0  # seconds; a number that is held for longer names a state
_IDLE = ("-1", "255", "65280", "65535")  # every line of a port, or of its upper byte, is high
_MOSTLY = 0.8
_TICK = 64  # samples; a column that is written this often, nearly always as 0, rests at 0
_FEWEST_RETURNS = 5


def runs(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.r_[True, codes[1:] != codes[:-1]])
    return starts, np.diff(np.r_[starts, len(codes)])


def run_starts(codes: np.ndarray, previous: Any) -> np.ndarray:
    """Where a run starts in a stream's next codes, after the one that came last."""
    return runs(np.r_[np.array([previous]), codes])[0][1:] - 1


def trigger_codes(channel: str, values: np.ndarray) -> np.ndarray:
    """The whole numbers in the samples of a trigger channel. Zero is no event."""
    codes = np.nan_to_num(values, posinf=0, neginf=0).round().astype(np.int64)
    # BioSemi keeps amplifier status above the 16 trigger bits.
    return codes & (2**16 - 1) if channel == "Status" else codes


def without_idle_zeros(texts: np.ndarray) -> np.ndarray:
    """A text per sample, with "0" made empty unless it is a code like the others."""
    starts, lengths = runs(texts)
    codes = texts[starts].astype(str)
    return texts if _zero_is_a_code(codes, starts, lengths) else np.where(texts == "0", "", texts)


def _zero_is_a_code(codes: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> bool:
    """Whether the runs return to another value after every event, 0 included."""
    zero = codes == "0"
    if not zero[1:-1].any():
        return False
    kinds, counts = np.unique(codes[1:][zero[:-1]], return_counts=True)
    rest = str(kinds[counts.argmax()])
    events = codes != rest
    others = events & ~zero & (codes != "")
    idle = rest in ("", *_IDLE) or (others.any() and lengths[~events].sum() > lengths.sum() / 2)
    if not idle or np.mean(codes[1:][(zero | others)[:-1]] == rest) < _MOSTLY:
        return False
    usual = np.median(lengths[others]) if others.any() else np.median(lengths[~events]) / 30
    if np.median(lengths[zero]) > 3 * usual:
        return False
    return not _zeros_are_filler(zero[zero | others], np.diff(starts[zero | others]))


def _zeros_are_filler(zero: np.ndarray, waits: np.ndarray) -> bool:
    """Whether they tick between rare events, or follow each code closely to release the port."""
    if not len(waits):
        return True
    if zero.mean() > 0.95:
        return bool(np.median(waits) <= _TICK)
    releases, next_codes = zero[1:] & ~zero[:-1], zero[:-1] & ~zero[1:]
    paired = releases.sum() >= _MOSTLY * max(zero[1:].sum(), (~zero).sum())
    if not (paired and next_codes.any()):
        return bool(paired)
    return bool(np.median(waits[releases]) < np.median(waits[next_codes]) / 3)


def resting_code(codes: np.ndarray, seconds: np.ndarray) -> str | None:
    """The code that only fills the time between events, if that is not 0.

    It takes the text and the length of each run. The empty text is no marker.
    """
    kinds, which = np.unique(codes, return_inverse=True)
    for code in np.intersect1d(kinds, _IDLE).tolist():
        # Beside one other code, -1 may be the second of two classes.
        others = np.flatnonzero((codes != code) & (codes != ""))
        following = codes[others[others < len(codes) - 1] + 1]
        if len(set(codes[others])) > 1 and (following == code).all():
            return code
    totals = np.bincount(which, seconds)
    code = str(kinds[totals.argmax()])
    events = seconds[(codes != code) & (codes != "")]
    if not code or not len(events) or totals.max() <= totals.sum() / 2:
        return None
    longest = _LONGEST_CODE if code.lstrip("-").isdecimal() else LONGEST_PULSE
    brief = np.median(events) <= min(longest, seconds[codes == code].mean() / 3)
    return code if brief else None


def report_resting(code: str) -> None:
    """Say that a code gives no trials, unless ports are known to rest at it."""
    if code not in _IDLE:
        warn(
            f"Its markers rest at {code!r} between brief events, so that is no class. To keep it, "
            "name it in the events option."
        )


def report_possible_rest(keys: np.ndarray) -> None:
    """Warn of a number that alternates with all other markers. It may be a class, or the rest."""
    for between, others in ((keys[::2], keys[1::2]), (keys[1::2], keys[::2])):
        if len(between) < _FEWEST_RETURNS or len(set(between)) > 1 or len(set(others)) < 2:
            continue
        if (code := str(between[0])) not in others and code.lstrip("-").isdecimal():
            warn(
                f"The marker {code!r} comes between all the others, and was taken as a class. If "
                "it only means that nothing is happening, name the classes in the events option."
            )
