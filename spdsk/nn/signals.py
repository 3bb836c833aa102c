"""Pieces that the networks on signals share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from spdsk.base.inputs.validation import check_number
from spdsk.nn.convolution import convolve
from spdsk.nn.spectral import full_precision, is_traced

_HIGHEST_FILTER = 0.45  # cycles per sample


class _Scatter(torch.autograd.Function):
    """``Y Yᵀ``. Symmetry halves the cost of its gradient."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor) -> Tensor:
        ctx.save_for_backward(rows)
        return rows @ rows.mT

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return (gradient + gradient.mT) @ ctx.saved_tensors[0]


def gram(rows: Tensor, divisor: float | Tensor, regularization: float) -> Tensor:
    """``Y Yᵀ / divisor + εI`` for (..., d, n) rows Y: positive definite for any n if ε > 0."""
    with full_precision(rows):
        rows = rows.to(torch.promote_types(rows.dtype, torch.float32))
        identity = torch.eye(rows.shape[-2], dtype=rows.dtype, device=rows.device)
        scatter = rows @ rows.mT if is_traced() else _Scatter.apply(rows)
        return scatter / divisor + regularization * identity


def split_segments(signals: Tensor, n_segments: int) -> Tensor:
    """(batch, rows, times) as (batch, segments, rows, times // segments), less each mean."""
    length = signals.shape[-1] // n_segments
    segments = signals[..., : n_segments * length].unflatten(-1, (n_segments, length))
    return (segments - segments.mean(dim=-1, keepdim=True)).transpose(1, 2)


def band_pass_kernels(n_filters: int, length: int, band: Sequence[float]) -> Tensor:
    """(n_filters, length) unit-norm wavelets that tile ``band``, given in cycles per sample."""
    low, high = band
    spacing = (high - low) / n_filters
    centres = low + spacing * (torch.arange(n_filters) + 0.5)
    time = torch.arange(length) - (length - 1) / 2
    window = torch.hann_window(length + 2, periodic=False)[1:-1]
    kernels = window * torch.sinc(spacing * time) * torch.cos(math.tau * centres[:, None] * time)
    return kernels / kernels.norm(dim=1, keepdim=True)


def start_as_filter_bank(layer: nn.Conv1d, n_bands: int, band: Sequence[float]) -> None:
    """Make each output of a convolution one part of ``band``, of one mixture of its inputs."""
    n_outputs, n_inputs, length = layer.weight.shape
    kernels = band_pass_kernels(n_bands, length, band)[torch.arange(n_outputs) % n_bands]
    mixtures = nn.init.orthogonal_(torch.empty(n_outputs, n_inputs))
    layer.weight.data[:] = mixtures[:, :, None] * kernels[:, None]


def kernel_length(kernel_duration: float, sfreq: float) -> int:
    """So many seconds as an odd number of samples."""
    check_number("kernel_duration, in seconds,", kernel_duration, 0, 10, above=True)
    return round(kernel_duration * sfreq) | 1


def feature_stride(feature_rate: float | None, sfreq: float) -> int:
    """The step that thins signals to no less than ``feature_rate``. None keeps every sample."""
    if feature_rate is None:
        return 1
    check_number("feature_rate", feature_rate, above=True)
    return max(1, int(sfreq // feature_rate))


def initial_cycles(initial_band: Any, sfreq: float) -> list[float]:
    """A band in Hz as cycles per sample, cut to what the sampling rate allows."""
    if np.shape(initial_band) != (2,):
        raise ValueError(f"initial_band must be (low, high) in Hz, got {initial_band!r}.")
    low, high = initial_band
    check_number("The low edge of initial_band", low)
    check_number("The high edge of initial_band", high, low, above=True)
    top = min(high / sfreq, _HIGHEST_FILTER)
    return [low / sfreq if low / sfreq < top else 0.0, top]


class _LongConvolution(nn.Conv1d):
    def forward(self, signals: Tensor) -> Tensor:
        return convolve(signals, self.weight, self.stride[0])


def temporal_convolution(n_inputs: int, n_outputs: int, length: int, stride: int) -> nn.Conv1d:
    """A zero-padded convolution along time, with He's initialisation."""
    layer = _LongConvolution(n_inputs, n_outputs, length, stride, padding=length // 2, bias=False)
    nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    return layer
