"""Butterworth filters: zero-phase, causal, and straight to the covariances of bands.

Results equal SciPy's and MNE's up to rounding. A causal filter keeps its state, so its results
do not depend, in any bit, on how a stream is cut into chunks.

`band_scatters` takes each trial's covariances while its filtered samples are still in the
cache, and sums only once over a stretch of time that several windows share. A trial is padded
with its reflection. The states that the padding leaves in the filter are linear in the trial,
so two small products replace filtering it. Trials of over 8,192 samples are filtered into a
copy instead, a few at a time.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, partial
from operator import index
from types import ModuleType
from typing import Literal

import numpy as np
from scipy.signal import butter, sosfilt, sosfilt_zi

from spdsk.geometry.lanes import can_compile
from spdsk.geometry.threads import run_in_threads

ORDER = 4
MAINS = np.array([50.0, 60.0])  # Hz
_CHUNK_SAMPLES = 2**17
_LONGEST_FUSED = 2**13  # longer trials overflow the cache, and their edge weights would fill memory


def butterworth(sfreq: float, low: float | None, high: float | None) -> np.ndarray:
    """The second-order sections of MNE's fourth-order Butterworth filter.

    None, or 0 for ``low``, leaves an edge open. With ``low`` above ``high`` the band between
    them is stopped, as in MNE.
    """
    edges = [edge for edge in (low or None, high) if edge is not None]
    if len(set(edges)) < len(edges) or not all(0 < edge < sfreq / 2 for edge in edges):
        raise ValueError(
            f"The edges of the band ({low}, {high}) must differ, and lie between 0 and "
            f"{sfreq / 2:g} Hz, half the sampling rate."
        )
    if not edges:
        return np.array([[1.0, 0, 0, 1, 0, 0]])
    cutoffs = np.sort(edges) / (sfreq / 2)
    if len(edges) == 1:
        return butter(ORDER, cutoffs[0], "highpass" if high is None else "lowpass", output="sos")
    return butter(ORDER, cutoffs, "bandpass" if edges[0] < edges[1] else "bandstop", output="sos")


def causal(
    sos: np.ndarray, signals: np.ndarray, state: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Filter the last axis forward. Returns float64 samples, and the state for the next chunk.

    With no state, the filter starts as if the first sample had always been there, so an
    offset makes no step. The output does not depend on how a signal is cut into chunks.
    """
    sos, signals = _as_sections(sos), np.asarray(signals)
    filtered = np.empty(signals.shape)
    if filtered.size == 0:
        return filtered, state
    rows, shape = _as_rows(signals), (len(sos), *signals.shape[:-1], 2)
    if state is None:
        state = _steady_state(sos, rows[:, 0]).reshape(shape)
    elif np.shape(state) != shape:
        raise ValueError(
            f"The state has shape {np.shape(state)}, but this filter and these channels need "
            f"{shape}. Pass the state that the last chunk of the same signal returned."
        )
    else:
        state = np.array(state, dtype=np.float64, order="C")
    _run(sos, rows, filtered.reshape(rows.shape), state.reshape(len(sos), -1, 2))
    return filtered, state


def zero_phase(
    sos: np.ndarray, signals: np.ndarray, padding: Literal["odd", "even"] = "odd"
) -> np.ndarray:
    """Filter the last axis forward and backward, into a new float64 array.

    ``"odd"`` padding suits recordings: it lasts as long as the filter rings, as in MNE's
    ``filter_data``. ``"even"`` suits trials: it mirrors the whole signal, and so adds no step
    for a narrow band to ring on.
    """
    if padding not in ("odd", "even"):
        raise ValueError(f"padding must be 'odd' or 'even', got {padding!r}.")
    sos, signals = _as_sections(sos), np.asarray(signals)
    filtered = np.empty(signals.shape)
    if filtered.size == 0:
        return filtered
    n_times = signals.shape[-1]
    reach = n_times - 1 if padding == "even" else min(n_times - 1, _ringing(sos.tobytes()))
    all_rows, out = signals.reshape(-1, n_times), filtered.reshape(-1, n_times)

    def on_chunk(chunk: slice) -> None:
        rows = _as_rows(all_rows[chunk])
        before, after = rows[:, reach:0:-1].copy(), rows[:, -2 : -reach - 2 : -1].copy()
        if padding == "odd":
            before, after = 2 * rows[:, :1] - before, 2 * rows[:, -1:] - after
        state = _steady_state(sos, (before if reach else rows)[:, 0])
        for source, target in ((before, before), (rows, out[chunk]), (after, after)):
            _run(sos, source, target, state)
        state = _steady_state(sos, (after if reach else out[chunk])[:, -1])
        for part in (after, out[chunk]):
            _run(sos, part, part, state, backward=True)

    run_in_threads(lambda: on_chunk, _chunks(len(out), n_times, 8))
    return filtered


def band_scatters(
    sections: Iterable[np.ndarray], signals: np.ndarray, windows: Sequence[tuple[int, int]]
) -> np.ndarray:
    """The (trials, bands, windows, d, d) sample covariances of (trials, d, times) signals.

    Each trial is filtered whole by each of ``sections``, with even padding. Each window is a
    (start, stop) in samples; it is centred by its own mean, and divided by its length.
    """
    sections, signals = [_as_sections(sos) for sos in sections], np.asarray(signals)
    n_trials, d, n_times = signals.shape
    spans = np.array([(index(start), index(stop)) for start, stop in windows]).reshape(-1, 2)
    for start, stop in spans:
        if not 0 <= start < stop <= n_times:
            raise ValueError(
                f"The window of samples {start} to {stop} is empty, or outside trials of "
                f"{n_times} samples."
            )
    scatters = np.empty((n_trials, len(sections), len(spans), d, d))
    if scatters.size == 0:
        return scatters
    fits = 1 < n_times <= _LONGEST_FUSED and can_compile()
    if fits and max(map(len, sections)) <= _kernels().SECTIONS:
        fused = _kernels().Scatterer(
            sections, [_edge_weights(sos.tobytes(), n_times) for sos in sections], spans, d
        )
        chunks = _chunks(n_trials, d * n_times, fused.group)
        run_in_threads(partial(fused.worker, signals, scatters), chunks)
        return scatters
    for chunk in _chunks(n_trials, d * n_times, 1):
        for band, sos in enumerate(sections):
            filtered = zero_phase(sos, signals[chunk], "even")
            for window, (start, stop) in enumerate(spans):
                part = filtered[..., start:stop]
                part = part - part.mean(axis=-1, keepdims=True)
                scatters[chunk, band, window] = part @ part.mT / (stop - start)
    return scatters


def _kernels() -> ModuleType:
    from spdsk.preprocessing import filter_lanes  # Numba takes half a second to import

    return filter_lanes


def _as_sections(sos: np.ndarray) -> np.ndarray:
    sos = np.array(sos, dtype=np.float64, order="C")
    if sos.ndim != 2 or sos.shape[1] != 6 or set(sos[:, 3].tolist()) != {1}:
        raise ValueError(
            f"Expected second-order sections, as `butterworth` gives, got shape {sos.shape}. "
            "Each row must be (b0, b1, b2, 1, a1, a2)."
        )
    return sos


def _as_rows(signals: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(signals, dtype=np.float64).reshape(-1, signals.shape[-1])


def _chunks(count: int, samples_each: int, multiple: int) -> list[slice]:
    step = multiple * max(1, _CHUNK_SAMPLES // (multiple * samples_each))
    return [slice(start, start + step) for start in range(0, count, step)]


def _run(
    sos: np.ndarray, rows: np.ndarray, out: np.ndarray, state: np.ndarray, backward: bool = False
) -> None:
    """Filter contiguous float64 ``rows`` into ``out``, and advance ``state`` in place."""
    if rows.size == 0:
        return
    if can_compile():
        _kernels().filter_rows(sos, rows, out, state, backward)
    else:
        order = slice(None, None, -1 if backward else 1)
        out[:, order], state[:] = sosfilt(sos, rows[:, order], zi=state)


def _steady_state(sos: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The (sections, rows, 2) state after each row has stayed at its level for ever."""
    return _unit_state(sos.tobytes())[:, None] * levels[:, None]


# The caches below are keyed by the bytes of a filter's sections.
def _from_key(key: bytes) -> np.ndarray:
    return np.frombuffer(key).reshape(-1, 6).copy()


@lru_cache(maxsize=64)
def _unit_state(key: bytes) -> np.ndarray:
    return np.ascontiguousarray(sosfilt_zi(_from_key(key)))


@lru_cache(maxsize=64)
def _ringing(key: bytes) -> int:
    from mne.filter import estimate_ringing_samples

    return int(estimate_ringing_samples(_from_key(key)))


@lru_cache(maxsize=64)
def _edge_weights(key: bytes, n_times: int) -> np.ndarray:
    """The states in which the forward and the backward pass leave a trial's even padding.

    Both are linear in the trial, so its products with these (2, states, times) weights replace
    three of the five passes of a filter over it.
    """
    sos, reach = _from_key(key), n_times - 1
    # The state k samples after a unit impulse: what a sample k steps into the padding leaves.
    states, entering = np.empty((len(sos), 2, reach)), np.eye(1, reach)[0]
    for section, (first, second) in zip(sos, states, strict=True):
        leaving = sosfilt(section[None], entering)
        first[:], second[:] = np.outer(section[1:3], entering) - np.outer(section[4:], leaving)
        first[1:] += second[:-1]
        entering = leaving
    memory = states.reshape(-1, reach)
    steady = _unit_state(key).ravel()
    memory[:, -1] += steady - memory.sum(axis=1)  # the farthest sample has always been there
    # The backward pass reads the forward one's output, whose adjoint is the filter reversed.
    padded = np.pad(memory, ((0, 0), (reach + n_times, 0)))
    padded = sosfilt(sos, padded[:, ::-1])[:, ::-1]
    gain = np.prod(sos[:, :3].sum(axis=1) / sos[:, 3:].sum(axis=1))
    padded[:, 0] += gain * steady - padded.sum(axis=1)
    before, backward, after = np.split(padded, [reach, reach + n_times], axis=1)
    backward[:, 1:] += before[:, ::-1]
    backward[:, :-1] += after[:, ::-1]
    return np.stack([np.pad(memory, ((0, 0), (1, 0))), backward])
