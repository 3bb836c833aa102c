"""GDLNet (Wang et al.): self-attention between subspaces, in the projection metric."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spdsk.nn.functional import leading_subspace, vectorize
from spdsk.nn.layers import orthonormalize
from spdsk.nn.models.front_end import FrontEnd, attention_weights, unit_trace_covariances
from spdsk.nn.normalization import zero_linear
from spdsk.nn.spectral import full_precision

_RIDGE = 1e-5


def _projectors(spanning: Tensor) -> Tensor:
    """``Q Qᵀ`` for the Q of a QR decomposition, by a route that survives a loss of rank."""
    identity = torch.eye(spanning.shape[-1], dtype=spanning.dtype, device=spanning.device)
    return spanning @ torch.linalg.solve(spanning.mT @ spanning + _RIDGE * identity, spanning.mT)


class GrassmannAttention(nn.Module):
    """Self-attention between the subspaces of a trial.

    Three orthonormal maps take each subspace into a smaller space, as query, key and value.
    There a subspace stands for its projector: distances and weighted means are those of the
    projectors. As in the authors' code, a mean is not rounded to the nearest projector.
    """

    def __init__(self, size: int, rank: int) -> None:
        super().__init__()
        self.maps = nn.Parameter(2 * torch.rand(3, size, rank) - 1)

    def forward(self, bases: Tensor) -> Tensor:
        """(batch, branches, rank, rank) means, for (batch, branches, size, dimension) bases."""
        with full_precision(bases):
            queries, keys, values = _projectors(orthonormalize(self.maps).mT[:, None, None] @ bases)
        return (attention_weights(queries, keys) @ values.flatten(-2)).view_as(values)


class GDLNet(nn.Module):
    """Parallel convolutions, the main subspace of each, attention, and a linear classifier.

    `spdsk.GDLNetClassifier` describes the parameters.
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_times: int,
        sfreq: float,
        *,
        n_branches: int,
        n_filters: int,
        n_features: int,
        rank: int,
        subspace_size: int,
        kernel_duration: float,
        initial_band: Sequence[float] | None,
        feature_rate: float | None,
        dropout: float,
    ) -> None:
        super().__init__()
        if not subspace_size < rank <= n_features:
            raise ValueError(
                "A subspace that fills its space is the same in every trial. Choose subspace_size "
                f"< rank <= n_features, got {subspace_size}, {rank} and {n_features}."
            )
        self.n_branches, self.subspace_size = n_branches, subspace_size
        # The branches have one input and one kernel length, so they run as one convolution.
        self.front_end = FrontEnd(
            n_channels,
            n_filters,
            n_branches * n_features,
            sfreq=sfreq,
            kernel_duration=kernel_duration,
            initial_band=initial_band,
            feature_rate=feature_rate,
            elu=True,
        )
        self.front_end.check_length(n_times, subspace_size + 1, f"subspace_size={subspace_size}")
        self.attention = GrassmannAttention(n_features, rank)
        self.dropout = nn.Dropout(dropout)
        self.linear = zero_linear(n_branches * rank * (rank + 1) // 2, n_classes)

    def subspaces(self, signals: Tensor) -> Tensor:
        """Orthonormal (batch, branches, features, subspace_size) bases of the most variance."""
        features = self.front_end(signals).unflatten(1, (self.n_branches, -1))
        covariances = unit_trace_covariances(features - features.mean(dim=-1, keepdim=True), 0.0)
        return leading_subspace(covariances, self.subspace_size)

    def forward(self, signals: Tensor) -> Tensor:
        """The logits of (batch, channels, times) signals of about unit variance."""
        means = self.attention(self.subspaces(signals))
        return self.linear(self.dropout(vectorize(means).flatten(1)))
