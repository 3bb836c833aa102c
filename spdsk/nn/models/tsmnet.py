"""TSMNet (Kobler, Hirayama, Zhao and Kawanabe), with its statistics kept per domain."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spdsk.nn.convolution import filter_rows
from spdsk.nn.functional import rectify, vectorize
from spdsk.nn.layers import Congruence
from spdsk.nn.normalization import DomainBatchNorm, zero_linear
from spdsk.nn.signals import band_pass_kernels, gram


class TSMNet(nn.Module):
    """Temporal and spatial filters, a covariance, BiMap, ReEig, `DomainBatchNorm` and LogEig.

    Parameters
    ----------
    n_channels, n_classes, n_domains : int
    n_filters, n_features, rank : int
        Temporal filters, spatio-spectral filters, and the matrices' size after the BiMap.
    kernel_size, stride : int
        Of the temporal filters, in samples. The size is odd.
    initial_band : (low, high), optional
        Start the temporal filters as a filter bank over this band, in cycles per sample.
    floor : float
        ReEig's threshold.
    dropout : float
        On the tangent vectors.

    Examples
    --------
    >>> signals = torch.arange(4800.0).square().sin().view(6, 8, 100)
    >>> TSMNet(n_channels=8, n_classes=2)(signals).shape
    torch.Size([6, 2])
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_domains: int = 1,
        *,
        n_filters: int = 4,
        n_features: int = 40,
        rank: int = 20,
        kernel_size: int = 25,
        stride: int = 1,
        initial_band: Sequence[float] | None = None,
        floor: float = 1e-4,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        self.stride, self.floor = stride, floor
        rank = min(rank, n_filters * n_channels)  # any further eigenvalue would be zero
        kernels = torch.randn(n_filters, kernel_size) / kernel_size**0.5
        if initial_band is not None:
            kernels = band_pass_kernels(n_filters, kernel_size, initial_band)
        self.temporal = nn.Parameter(kernels)
        self.spatial = nn.Linear(n_filters * n_channels, n_features, bias=False)
        self.bimap = Congruence(n_features, rank, stiefel=True)
        self.norm = DomainBatchNorm(rank, n_domains)
        self.dropout = nn.Dropout(dropout)
        self.linear = zero_linear(rank * (rank + 1) // 2, n_classes)

    def matrices(self, X: Tensor) -> Tensor:
        """The (batch, rank, rank) output of ReEig, for (batch, channels, times) signals."""
        rows = filter_rows(X.flatten(0, 1), self.temporal, self.stride)
        rows = rows.unflatten(1, X.shape[:2]).transpose(0, 1).flatten(1, 2)
        # The spatial filters and the BiMap are both linear, so they act as one.
        features = (self.bimap.weight.mT @ self.spatial.weight)[None] @ rows
        features = features - features.mean(dim=-1, keepdim=True)
        return rectify(gram(features, features.shape[-1] - 1, 0.0), self.floor)

    def forward(self, X: Tensor, domains: Tensor | None = None) -> Tensor:
        """Logits of signals of about unit variance; ``domains`` is for the normalisation."""
        logs = self.norm.logarithms(self.matrices(X), domains)
        return self.linear(self.dropout(vectorize(logs)))
