"""Compare a stream's stated rate with its time stamps, as is done for a file."""

import numpy as np

from spdsk.datasets.readers.clock import measure, settle_rate
from spdsk.datasets.readers.pauses import measure_jitter
from spdsk.preprocessing.faults import held_back, warn

_FEWEST_LEVELS = 4
_MOST_FACTOR = 8  # stamps that are further off than this are those of one burst
_SAME_RATE = 0.005


class RateWatch:
    """Corrects the ``stated`` rate, unless it is ``fixed``.

    A ``delicate`` decoder listens for exact frequencies, so a smaller error is reported too.

    ``pace`` is the time from one sample to the next, on the clock of the stamps.
    """

    def __init__(self, stated: float, fixed: bool, delicate: bool) -> None:
        self._delicate = delicate
        self._stated, self._fixed, self._rate = stated, fixed, stated
        self.pace = 1 / stated
        self._warned = False

    @property
    def known_pace(self) -> float | None:
        """The pace that the user vouches for, if they do."""
        return 1 / self._stated if self._fixed else None

    def review(self, times: np.ndarray) -> float:
        """The rate at which to read the stream, given its latest stamps."""
        measured, pauses = measure(times)
        if not 1 / _MOST_FACTOR < measured / self._stated < _MOST_FACTOR:
            return self._rate
        if self._fixed and len(pauses) > 2:  # its sender stamps each chunk by the wrong rate
            self.pace = 1 / self._stated
            return self._rate
        error = abs(measured * self.pace - 1)
        if error < _SAME_RATE or not _is_plain(times, pauses, measured, error):
            return self._rate
        with held_back() as doubts:
            rate = settle_rate(measured, np.diff(times), self._stated)
        found = f"The stream's time stamps give {measured:.1f} Hz, and not {self._stated:g} Hz."
        if abs(rate * self.pace - 1) > _SAME_RATE and not self._fixed:
            warn(
                f"The stream was read at {self._rate:g} Hz, but its time stamps give {rate:g} Hz. "
                "That rate is used from here on, and any earlier rows are in doubt. If the stamps "
                f"are wrong, give fixed_sfreq=True (--sfreq {self._stated:g})."
            )
            self._rate, self.pace = rate, 1 / rate
        elif (doubts or self._delicate) and self._rate == self._stated:
            self.pace = 1 / measured
            if not self._warned:
                why = "but samples may be lost or repeated"
                if self._fixed:
                    why = "as was asked"
                elif not doubts:
                    why = "which is enough to miss a flicker. Give the true rate"
                warn(f"{found} It is read at {self._stated:g} Hz, {why}.")
            self._warned = True
        return self._rate


def _is_plain(times: np.ndarray, pauses: np.ndarray, rate: float, error: float) -> bool:
    """Whether the stamps follow ``rate`` so closely that jitter cannot explain such an error."""
    stretch = max(np.split(times, pauses), key=len)
    if len(stretch) < 8 * _FEWEST_LEVELS or (jitter := measure_jitter(times)) is None:
        return False
    delay, seconds = stretch - np.arange(len(stretch)) / rate, len(stretch) / rate
    parts = np.array_split(delay, max(_FEWEST_LEVELS, len(delay) // jitter.width))
    # A few levels may fall on one line by chance, so a short stretch must be far cleaner.
    return bool(np.ptp([part.min() for part in parts]) * max(4, 32 / seconds) < error * seconds)
