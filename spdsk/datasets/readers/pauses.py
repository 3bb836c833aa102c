"""Tell lost samples from late ones by their time stamps: the same way in a file and in a stream.

A sample's delay is its stamp less the time that an even clock would give it. A sample can be
stamped late but never early, so the least delay shows the true clock. Wireless headsets stamp
their samples in bursts, and senders stall and catch up. A pause is a step after which the delay
stays changed. Among bursts, a loss that is shorter than two of them goes unnoticed.
"""

from typing import NamedTuple

import numpy as np

_BURSTS = 8  # so many bursts show the level of the clock
_FEWEST_SAMPLES, _MOST_SAMPLES = 128, 4096  # that are looked at to find that level
LONGEST_STALL = 8192  # samples
_SURELY_ODD = 300  # samples; no burst is as long


class Jitter(NamedTuple):
    """How a source stamps its samples when nothing is wrong. Times are in the stamps' unit."""

    pace: float  # the time from one sample to the next
    tolerance: float  # a smaller change of delay means nothing
    width: int  # so many samples show the level of the clock


class Step(NamedTuple):
    """What came of a sudden change of delay."""

    shift: float  # the change that lasted: the time that was lost, or zero
    n_late: int  # so many samples from the step on were stamped late


def measure_jitter(times: np.ndarray, known_pace: float | None = None) -> Jitter | None:
    """None if the times never advance. Some may be NaN."""
    rows = np.flatnonzero(np.isfinite(times))
    steps, counts = np.diff(times[rows]), np.diff(rows)
    if not (steps > 0).any():
        return None
    typical = np.median(steps[steps > 0])
    uneven = np.flatnonzero(abs(steps - typical * counts) >= typical / 2)
    # Most blocks of rows hold no pause, and each holds several bursts.
    block = max(1, min(len(steps) // 4, 256))
    pace = np.median((times[rows][block:] - times[rows][:-block]) / (rows[block:] - rows[:-block]))
    # The even steps may be those within a burst, or those that a sender made up for a chunk.
    true_steps = pace < 4 * typical and abs(typical / (known_pace or typical) - 1) < 0.25
    steady = true_steps and len(uneven) < 0.03 * len(steps)
    pace = typical if steady or not pace > 0 else pace
    late = steps - counts * pace
    # Among even steps, only the early ones are surely jitter: a late one may be a loss.
    sizes = np.maximum(-late, 0) if steady else abs(late)
    usual = np.sort(sizes)[-max(3, len(uneven) // 16 if steady else len(late) // 512) :][0]
    burst = max(typical, usual) / pace
    if usual > pace / 2 and len(uneven) > max(2, len(steps) / 256):
        burst = max(burst, np.median(np.diff(uneven)))  # a sender that stamps whole chunks
    tolerance = np.clip(2 * usual, 3 * pace, _SURELY_ODD * pace)
    width = np.clip(_BURSTS * burst, _FEWEST_SAMPLES, _MOST_SAMPLES)
    return Jitter(float(pace), float(tolerance), int(width))


def judge_step(before: np.ndarray, after: np.ndarray, jitter: Jitter, ended: bool) -> Step | None:
    """From the delays on both sides of a step. None if it takes more of them to tell."""
    floor, half = before[-jitter.width :].min(), jitter.width // 2
    if after[0] < floor - jitter.tolerance:  # the clock was set back
        return Step(float(after[0] - floor), 0)
    stop = 2 * half
    while True:
        if (caught_up := after[:stop] <= floor + jitter.tolerance).any():
            return Step(0.0, int(caught_up.argmax()))
        if len(after) < stop and not ended:
            return None
        level, latest = after[:stop].min(), after[:stop][-half:]
        catching_up = (np.maximum.accumulate(latest) - latest).max() > jitter.tolerance
        if not catching_up or stop >= min(LONGEST_STALL, len(after) if ended else np.inf):
            n_late = (after[:stop] <= level + jitter.tolerance).argmax()
            return Step(float(level - floor), int(n_late))
        stop += half


def pauses_and_mended_times(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that follow a loss of samples or a jump of the clock, and the times without stalls.

    A time that was late is counted back from the next that was on time.
    """
    pauses, mended = list[int](), times.copy()
    if (jitter := measure_jitter(times)) is None:
        return np.array(pauses, dtype=int), mended
    rows = np.flatnonzero(np.isfinite(times))
    delay = times[rows] - times[rows[0]] - jitter.pace * rows
    start = settled = 0
    for first in (np.flatnonzero(abs(np.diff(delay)) > jitter.tolerance) + 1).tolist():
        if first <= settled:
            continue
        step = judge_step(delay[start:first], delay[first:], jitter, ended=True)
        assert step is not None
        if step.shift:
            start = first
            pauses.append(rows[first])
        settled = first + step.n_late
        late, on_time = rows[first:settled], rows[settled]
        mended[late] = times[on_time] - jitter.pace * (on_time - late)
    return np.array(pauses, dtype=int), mended


def find_pauses(times: np.ndarray) -> np.ndarray:
    """The rows that follow a loss of samples, or a jump of the clock."""
    return pauses_and_mended_times(times)[0]
