"""Pieces that the networks on signals share."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from spdsk.nn.convolution import convolve
from spdsk.nn.spectral import full_precision, is_traced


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


class _LongConvolution(nn.Conv1d):
    def forward(self, signals: Tensor) -> Tensor:
        return convolve(signals, self.weight, self.stride[0])


def temporal_convolution(n_inputs: int, n_outputs: int, length: int, stride: int) -> nn.Conv1d:
    """A zero-padded convolution along time, with He's initialisation."""
    layer = _LongConvolution(n_inputs, n_outputs, length, stride, padding=length // 2, bias=False)
    nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
    return layer
