"""Compiled CPU loops for layers whose time in torch goes to passes over memory.

Arrays are contiguous float32 of shape (channels, rows, times), or (channels, n).
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import float32

_RUN = 1024  # sums restart in float32 after this many terms


def _compiled(function: Callable) -> Any:
    # Sums may be reordered, but NaN must still spread, or a divergence would go unseen.
    options: Any = {"fastmath": {"reassoc", "contract"}, "nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is nowhere to keep the cache
        return numba.njit(**options)(function)


@_compiled
def _elu(x: Any) -> Any:
    """With ``expm1`` as a series and five doublings, since a call would not be vectorised."""
    small = max(x, float32(-18)) * float32(1 / 32)
    e = float32(1 / 120) + small * float32(1 / 720)
    e = float32(1 / 6) + small * (float32(1 / 24) + small * e)
    e = small + small * small * (float32(1 / 2) + small * e)
    for _ in range(5):
        e *= e + float32(2)
    return e if x < 0 else x


@_compiled
def _centred_sums(a: Any, centre: Any, b: Any, offset: Any) -> tuple[float, float]:
    """The sums of a - centre, and of its products with b - offset."""
    total = products = 0.0
    for start in range(0, len(a), _RUN):
        u, v = a[start : start + _RUN], b[start : start + _RUN]
        part = part_products = float32(0)
        for i in range(len(u)):
            part += u[i] - centre
            part_products += (u[i] - centre) * (v[i] - offset)
        total += np.float64(part)
        products += np.float64(part_products)
    return total, products


@_compiled
def normalise_elu(x: Any, weight: Any, bias: Any, eps: float, out: Any, moments: Any) -> None:
    """Batch normalisation, then ELU. ``moments`` gets the means and the variances."""
    count = x.shape[1]
    for c in range(len(x)):
        row, result = x[c], out[c]
        guess = row[:_RUN].sum() / float32(min(count, _RUN))
        total, squares = _centred_sums(row, guess, row, guess)
        variance = max(squares / count - (total / count) ** 2, 0.0)
        moments[0, c], moments[1, c] = guess + total / count, variance
        mean, gain, shift = moments[0, c], float32(weight[c] / np.sqrt(variance + eps)), bias[c]
        for i in range(count):
            result[i] = _elu((row[i] - mean) * gain + shift)


@_compiled
def normalise_elu_backward(
    gradient: Any, x: Any, y: Any, weight: Any, eps: float, moments: Any, out: Any, sums: Any
) -> None:
    """``out`` gets the gradient in x, and ``sums`` those in the weight and in the bias."""
    count = x.shape[1]
    for c in range(len(x)):
        given, row, output, result = gradient[c], x[c], y[c], out[c]
        for i in range(count):
            result[i] = given[i] * (min(output[i], float32(0)) + float32(1))
        mean, inverse = moments[0, c], 1 / np.sqrt(moments[1, c] + eps)
        total, products = _centred_sums(result, float32(0), row, mean)
        sums[0, c], sums[1, c] = products * inverse, total
        gain, level = float32(weight[c] * inverse), float32(total / count)
        tilt = float32(products * inverse**2 / count)
        for i in range(count):
            result[i] = gain * (result[i] - level - tilt * (row[i] - mean))


@_compiled
def five_taps(x: Any, kernels: Any, out: Any) -> None:
    """Correlate every row with its channel's kernel of length 5, padding with zeros."""
    n_times = x.shape[2]
    padded = np.zeros(n_times + 4, np.float32)
    for c in range(len(x)):
        k0, k1, k2, k3, k4 = kernels[c]
        for r in range(x.shape[1]):
            for t in range(n_times):
                padded[t + 2] = x[c, r, t]
            for t in range(n_times):
                near = k1 * padded[t + 1] + k2 * padded[t + 2] + k3 * padded[t + 3]
                out[c, r, t] = k0 * padded[t] + near + k4 * padded[t + 4]


@_compiled
def five_taps_slopes(gradient: Any, x: Any, out: Any) -> None:
    """The gradient of `five_taps` in its kernels."""
    n_times = x.shape[2]
    for c in range(len(x)):
        given, flat = gradient[c].reshape(-1), x[c].reshape(-1)
        for lag in range(-2, 3):
            early, late, reach = (given, flat, lag) if lag >= 0 else (flat, given, -lag)
            total = _centred_sums(early[: len(flat) - reach], float32(0), late[reach:], float32(0))[
                1
            ]
            for end in range(n_times, len(flat), n_times):  # take out pairs from two rows
                for i in range(end - min(reach, n_times), min(end, len(flat) - reach)):
                    total -= early[i] * late[i + reach]
            out[c, lag + 2] = total
