"""Find the trials that hold the same stretch of signal, whatever scale and offset each was given.

Short pieces of each trial, at its start and its middle, are looked up among the pieces of another.
A likely match is then checked on all that the two would share.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

_STEPS = 8  # in a piece
SHORTEST_TRIAL = 4 * _STEPS
_CHANNELS = 4  # in a piece
_DIMENSIONS = 8  # to which a piece is reduced, since a tree is slow in more
_NEAR = 0.15  # between pieces of about unit length
_MOST_CHECKED = 12  # matches of one trial; the rest follow from theirs
_LARGEST_MISFIT = 0.01  # one less the correlation


def _shapes(steps: np.ndarray) -> np.ndarray:
    """Rows with a mean of zero and a length of one. A flat row stays zero."""
    steps = steps - steps.mean(axis=-1, keepdims=True)
    return steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-300)


class OverlapSearch:
    """Among (trials, channels, times) signals. It compares the steps between samples."""

    def __init__(self, data: np.ndarray) -> None:
        self.data, n_times = data, data.shape[-1]
        self.stride = max(1, n_times // 128)  # neighbours in a fast recording are all alike
        live = np.flatnonzero(np.ptp(data[:: 1 + len(data) // 8], axis=-1).any(axis=0))
        self.channels = live[:: -(-len(live) // _CHANNELS)] if len(live) else np.zeros(1, int)
        size = len(self.channels) * _STEPS
        self.projection = np.random.default_rng(0).standard_normal((size, _DIMENSIONS))
        self.projection /= np.sqrt(_DIMENSIONS * len(self.channels))
        self.reach = self.stride * _STEPS + 1
        self.places = np.array([0, (n_times - self.reach) // 2])
        parts = [data[:, self.channels, place : place + self.reach] for place in self.places]
        self.anchors = np.concatenate([self._pieces(part) for part in parts], axis=1)
        self.tree = KDTree(np.nan_to_num(self.anchors.reshape(-1, _DIMENSIONS)))

    def _pieces(self, signals: np.ndarray) -> np.ndarray:
        """From (..., channels, times), the piece that starts at each sample."""
        windows = sliding_window_view(signals.astype(np.float64), self.reach, axis=-1)
        shapes = np.moveaxis(_shapes(np.diff(windows[..., :: self.stride])), -3, -2)
        return shapes.reshape(*shapes.shape[:-2], -1) @ self.projection

    def _misfit(self, row: int, other: int, lag: int) -> float:
        """Of the middle half of what they share, if ``other`` starts ``lag`` samples later."""
        shared = self.data.shape[-1] - abs(lag)
        if shared < 2 * self.reach:
            return 1.0
        first, second = (
            self.data[trial, self.channels, max(shift, 0) + shared // 4 :][:, : shared // 2]
            for trial, shift in ((row, lag), (other, -lag))
        )
        shapes = _shapes(np.diff(np.array([first, second], dtype=np.float64)))
        return float(1 - (shapes[0] * shapes[1]).sum(axis=1).mean())

    def _misfit_allowed(self, row: int, pieces: np.ndarray) -> float:
        """A tone matches any trial of that tone, so a match must be far better than with itself."""
        distances = np.linalg.norm(pieces - self.anchors[row, 1], axis=1)
        lags = np.argsort(distances) - self.places[1]
        own = min(self._misfit(row, row, lag) for lag in lags[abs(lags) >= _STEPS][:3])
        return min(_LARGEST_MISFIT, own / 20 - 1e-12)

    def overlapping(self, row: int) -> list[tuple[int, int]]:
        """Other trials that overlap this one, each with the samples by which it starts later."""
        pieces = np.nan_to_num(self._pieces(self.data[row, self.channels]))
        distances, anchors = self.tree.query(pieces, distance_upper_bound=_NEAR)
        lags: dict[int, int] = {}
        for place in np.argsort(distances)[: np.isfinite(distances).sum()].tolist():
            other, anchor = divmod(int(anchors[place]), len(self.places))
            if other != row and len(lags) < _MOST_CHECKED:
                lags.setdefault(other, place - int(self.places[anchor]))
        # At no lag the other is a copy, which is another fault.
        misfits = {other: self._misfit(row, other, lag) for other, lag in lags.items() if lag}
        if not min(misfits.values(), default=1) < _LARGEST_MISFIT:
            return []
        allowed = self._misfit_allowed(row, pieces)
        return [(other, lags[other]) for other, misfit in misfits.items() if misfit < allowed]
