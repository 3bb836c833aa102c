"""What CorAtt and GDLNet share: convolutions, covariances, and attention by distance."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spdsk.nn.signals import (
    feature_stride,
    gram,
    initial_cycles,
    kernel_length,
    start_as_filter_bank,
    temporal_convolution,
)

_INITIAL_BANDS = 4  # few, so that features share a band: those of different bands do not correlate
_SILENCE = 1e-8


class FrontEnd(nn.Module):
    """Spatial filters, then temporal filters that mix them, each with batch normalisation.

    Parameters
    ----------
    n_channels, n_filters, n_features : int
        The rows of the input, of the spatial filters' output, and of the result.
    sfreq : float
        Sampling rate in Hz.
    kernel_duration : float
        The length of the temporal filters, in seconds.
    initial_band : (low, high), optional
        The temporal filters start as a filter bank over this band, in Hz; else at random.
    feature_rate : float, optional
        The result is thinned to no less than this rate, in Hz.
    elu : bool
        Whether an ELU follows each normalisation.
    """

    def __init__(
        self,
        n_channels: int,
        n_filters: int,
        n_features: int,
        *,
        sfreq: float,
        kernel_duration: float,
        initial_band: Sequence[float] | None,
        feature_rate: float | None,
        elu: bool,
    ) -> None:
        super().__init__()
        self.sfreq, self.stride = sfreq, feature_stride(feature_rate, sfreq)
        length = kernel_length(kernel_duration, sfreq)
        self.spatial = nn.Parameter(nn.init.orthogonal_(torch.empty(n_filters, n_channels)))
        self.spatial_norm = nn.BatchNorm1d(n_filters)
        self.temporal = temporal_convolution(n_filters, n_features, length, self.stride)
        self.temporal_norm = nn.BatchNorm1d(n_features)
        self.activation = nn.ELU() if elu else nn.Identity()
        if initial_band is not None:
            start_as_filter_bank(self.temporal, _INITIAL_BANDS, initial_cycles(initial_band, sfreq))

    def check_length(self, n_times: int, n_outputs: int, setting: str) -> None:
        """Refuse trials that give fewer than the ``n_outputs`` samples which a setting needs."""
        shortest = (n_outputs - 1) * self.stride + 1
        if n_times < shortest:
            raise ValueError(
                f"{setting} needs at least {shortest} samples per trial at {self.sfreq:g} Hz, "
                f"got {n_times}. Lower it, or use a longer window."
            )

    def forward(self, signals: Tensor) -> Tensor:
        """(batch, channels, times) signals as (batch, features, fewer times)."""
        sources = self.activation(self.spatial_norm(self.spatial[None] @ signals))
        return self.activation(self.temporal_norm(self.temporal(sources)))


def unit_trace_covariances(rows: Tensor, regularization: float) -> Tensor:
    """The covariances of centred (..., d, times) rows over their traces, plus εI."""
    scatter = gram(rows, 1.0, 0.0)
    traces = scatter.diagonal(dim1=-2, dim2=-1).sum(dim=-1)[..., None, None]
    identity = torch.eye(rows.shape[-2], dtype=scatter.dtype, device=scatter.device)
    return scatter / (traces + _SILENCE) + regularization * identity


def attention_weights(queries: Tensor, keys: Tensor) -> Tensor:
    """The softmax over keys of ``1 / (1 + log(1 + distance))``, for (batch, n, d, d) points."""
    distances = (queries[:, :, None] - keys[:, None]).flatten(-2).norm(dim=-1)
    return (1 / (1 + distances.log1p())).softmax(dim=-1)
