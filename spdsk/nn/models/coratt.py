"""CorAtt (Hu et al.): self-attention between correlation matrices, in the off-log metric."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spdsk.nn.functional import congruence, logm
from spdsk.nn.models.front_end import FrontEnd, attention_weights, unit_trace_covariances
from spdsk.nn.normalization import zero_linear
from spdsk.nn.signals import split_segments

_FLOOR = 1e-4  # of a correlation matrix's eigenvalues, whose mean is 1
_LEAST_REGULARIZATION = 1e-8


def _without_diagonal(X: Tensor) -> Tensor:
    return X * (1 - torch.eye(X.shape[-1], dtype=X.dtype, device=X.device))


class CorrelationAttention(nn.Module):
    """Self-attention between the correlation matrices of a trial.

    The off-log, a matrix logarithm without its diagonal, maps correlation matrices one to one
    onto a vector space. Distances and weighted means are the ordinary ones there. The result
    stays in that space, since the classifier would only take its off-log again.
    """

    def __init__(self, size: int) -> None:
        super().__init__()
        self.generators = nn.Parameter(torch.randn(3, size, size) / size**0.5)

    def rotations(self) -> Tensor:
        """Those of queries, keys and values: Cayley's map keeps them orthogonal under Adam."""
        skew = self.generators - self.generators.mT
        identity = torch.eye(skew.shape[-1], dtype=skew.dtype, device=skew.device)
        return torch.linalg.solve(identity + skew, identity - skew)

    def forward(self, correlations: Tensor) -> Tensor:
        """The off-logs of the weighted means, for (batch, segments, d, d) correlations."""
        logs = _without_diagonal(logm(correlations, _FLOOR))
        queries, keys, values = (
            _without_diagonal(congruence(logs, rotation)) for rotation in self.rotations()
        )
        return (attention_weights(queries, keys) @ values.flatten(-2)).view_as(values)


class CorAtt(nn.Module):
    """Convolutions, a correlation matrix per segment, attention, and a linear classifier.

    `spdsk.CorAttClassifier` describes the parameters.
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_times: int,
        sfreq: float,
        *,
        n_segments: int,
        n_filters: int,
        n_features: int,
        kernel_duration: float,
        initial_band: Sequence[float] | None,
        feature_rate: float | None,
        regularization: float,
        dropout: float,
    ) -> None:
        super().__init__()
        if n_features < 2:
            raise ValueError(f"A correlation needs n_features of at least 2, got {n_features}.")
        if regularization < _LEAST_REGULARIZATION:
            raise ValueError(
                f"regularization must be at least {_LEAST_REGULARIZATION:g}, since a flat segment "
                f"has no correlations without it, got {regularization!r}."
            )
        self.n_segments, self.regularization = n_segments, regularization
        self.front_end = FrontEnd(
            n_channels,
            n_filters,
            n_features,
            sfreq=sfreq,
            kernel_duration=kernel_duration,
            initial_band=initial_band,
            feature_rate=feature_rate,
            elu=False,
        )
        # Two samples always correlate perfectly.
        self.front_end.check_length(n_times, 3 * n_segments, f"n_segments={n_segments}")
        self.attention = CorrelationAttention(n_features)
        self.dropout = nn.Dropout(dropout)
        self.linear = zero_linear(n_segments * n_features * (n_features - 1) // 2, n_classes)

    def correlations(self, signals: Tensor) -> Tensor:
        """The (batch, segments, features, features) correlations of the filtered signals."""
        segments = split_segments(self.front_end(signals), self.n_segments)
        covariances = unit_trace_covariances(segments, self.regularization)
        scales = covariances.diagonal(dim1=-2, dim2=-1).rsqrt()
        return scales[..., None] * covariances * scales[..., None, :]

    def forward(self, signals: Tensor) -> Tensor:
        """The logits of (batch, channels, times) signals of about unit variance."""
        means = self.attention(self.correlations(signals))
        size = means.shape[-1]
        rows, columns = torch.triu_indices(size, size, 1, device=means.device)
        entries = means.flatten(-2).index_select(-1, rows * size + columns)
        return self.linear(self.dropout(entries.flatten(1)))
