"""The Stiefel-SPD graph network (Tibermacine et al., Algorithm 2)."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from spdsk.nn.convolution import filter_rows
from spdsk.nn.functional import clears, eigvalsh, logm, vectorize
from spdsk.nn.fused import activate, filter_depthwise
from spdsk.nn.graph_name import HasGraph
from spdsk.nn.layers import Congruence
from spdsk.nn.scalp_graph import EIGENVALUE_CLAMP, GraphAttention, nearest_neighbors
from spdsk.nn.signals import band_pass_kernels, gram, temporal_convolution
from spdsk.nn.spectral import full_precision, is_plain_cpu

ACTIVATIONS = {"elu": nn.ELU, "relu": nn.ReLU}
_VARIANCE_OFFSET = 1e-8
_SEPARABLE_LENGTH = 5


class ElectrodeEncoder(nn.Module):
    """Z-score a trial, then filter it in time, space and time again (Eqs. 1-6).

    The spatial step has one filter per electrode and temporal filter, which starts as that
    electrode alone, so each node of the graph keeps features of its own.
    """

    def __init__(
        self,
        n_channels: int,
        n_filters: int,
        n_features: int,
        kernel_size: int,
        stride: int,
        initial_band: Sequence[float] | None,
        activation: str = "elu",
    ) -> None:
        super().__init__()
        self.temporal = temporal_convolution(1, n_filters, kernel_size, stride)
        if initial_band is not None:
            self.temporal.weight.data[:, 0] = band_pass_kernels(
                n_filters, kernel_size, initial_band
            )
        self.spatial = nn.Parameter(torch.eye(n_channels).repeat(n_filters, 1, 1))
        depthwise = nn.Conv1d(
            n_filters, n_filters, _SEPARABLE_LENGTH, padding="same", groups=n_filters, bias=False
        )
        nn.init.kaiming_normal_(depthwise.weight, nonlinearity="relu")
        self.separable: Any = nn.Sequential(
            depthwise, temporal_convolution(n_filters, n_features, 1, 1)
        )
        self.activations = nn.ModuleList(
            nn.Sequential(nn.BatchNorm1d(size), ACTIVATIONS[activation](inplace=True))
            for size in (n_filters, n_filters, n_features)
        )

    def forward(self, signals: Tensor) -> Tensor:
        """(batch, channels, times) to (batch, channels, features, times / stride)."""
        n_channels, (depthwise, pointwise) = signals.shape[1], self.separable
        x = nn.functional.layer_norm(signals, signals.shape[1:], eps=_VARIANCE_OFFSET)
        # Laid out as (filters, channels, batch, times), each step is one long product.
        x = filter_rows(
            x.transpose(0, 1).flatten(0, 1), self.temporal.weight[:, 0], self.temporal.stride[0]
        )
        n_times = x.shape[-1]
        x = self.spatial @ self._activate(0, x).unflatten(1, (n_channels, -1))
        x = filter_depthwise(self._activate(1, x).unflatten(1, (-1, n_times)), depthwise)
        x = self._activate(2, pointwise.weight[..., 0] @ x.flatten(1))
        return x.unflatten(1, (n_channels, -1, n_times)).permute(2, 1, 0, 3)

    def _activate(self, stage: int, x: Tensor) -> Tensor:
        return activate(x.flatten(1), self.activations[stage])


class StiefelGraph(HasGraph):
    """Per-electrode covariances of learned features, projected and mixed over the scalp.

    ``forward`` returns the logits, and a dict with the eigenvalue-floor penalty in training.

    Parameters
    ----------
    n_channels, n_classes : int
    positions : array of shape (n_channels, 3), optional
        Electrode positions. Without them there is no graph layer.
    n_neighbors : int
        k of the k-nearest-neighbour graph.
    n_filters, n_features, rank : int
        F₁ temporal filters, D features per electrode, and d after the projection.
    kernel_size, stride : int
        Of the temporal filters, in samples.
    initial_band : (low, high), optional
        Start the temporal filters as a filter bank over this band, in cycles per sample.
    activation : {"elu", "relu"}
    regularization : float
        ε of Eq. 7.
    orthonormal : bool
        Keep the projection on the Stiefel manifold, under `StiefelAdam`.
    pooling : {"covariance", "average"}
        "average" is the Euclidean baseline: the features' means go straight to the classifier.
    standardize : bool
        Batch-normalise the classifier's input.
    dropout : float
    floor, floor_weight : float
        κ and α of Eq. 20.

    Examples
    --------
    >>> network = StiefelGraph(3, 2, positions=[[-1, 0, 0], [0, 0, 1], [1, 0, 0]]).eval()
    >>> signals = torch.arange(600.0).sin().view(2, 3, 100)
    >>> network(signals)[0].shape, network.attention(signals).shape
    (torch.Size([2, 2]), torch.Size([2, 3, 3]))
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        positions: Sequence[Sequence[float]] | None = None,
        *,
        n_neighbors: int = 4,
        n_filters: int = 12,
        n_features: int = 12,
        rank: int = 8,
        kernel_size: int = 65,
        stride: int = 1,
        initial_band: Sequence[float] | None = None,
        activation: str = "elu",
        regularization: float = 1e-3,
        orthonormal: bool = True,
        pooling: str = "covariance",
        standardize: bool = True,
        dropout: float = 0.25,
        floor: float = 5e-6,
        floor_weight: float = 1e-3,
    ) -> None:
        super().__init__()
        self.regularization, self.floor, self.floor_weight = regularization, floor, floor_weight
        self.encoder = ElectrodeEncoder(
            n_channels, n_filters, n_features, kernel_size, stride, initial_band, activation
        )
        self.projection: Congruence | None = None
        self.graph_layer: GraphAttention | None = None
        size = n_channels * n_features
        if pooling == "covariance":
            size = n_channels * rank * (rank + 1) // 2
            self.projection = Congruence(n_features, rank, stiefel=orthonormal)
            if positions is not None:
                places = torch.as_tensor(positions, dtype=torch.float64, device="cpu")
                self.graph_layer = GraphAttention(
                    nearest_neighbors(places, n_neighbors), rank, 2 * rank
                )
        classifier = nn.Linear(size, n_classes)
        # On hundreds of standardised features, a random start is noise that training never undoes.
        bound = 0.0 if standardize else math.sqrt(6 / size)
        nn.init.uniform_(classifier.weight, -bound, bound)
        norm = nn.BatchNorm1d(size, affine=False) if standardize else nn.Identity()
        self.head = nn.Sequential(norm, nn.Dropout(dropout), classifier)

    def nodes(self, signals: Tensor) -> Tensor:
        """Each electrode's projected covariance, (batch, channels, d, d) (Eqs. 7 and 9)."""
        if self.projection is None:
            raise ValueError('A network with pooling="average" has no covariances.')
        features = self.encoder(signals).transpose(0, 1)  # as they lie in memory
        covariances = gram(features, features.shape[-1] - 1, self.regularization)
        return self.projection(covariances.transpose(0, 1))

    def forward(self, signals: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Classify (batch, channels, times) signals."""
        if self.projection is None:
            return self.head(self.encoder(signals).mean(dim=-1).flatten(1)), {}
        nodes, terms = self.nodes(signals), {}
        with full_precision(nodes):
            if self.training and self.floor_weight:
                terms["floor_loss"] = self.floor_weight * self._shortfall(nodes)
            if self.graph_layer is not None:
                nodes = self.graph_layer(nodes)[0]
            return self.head(vectorize(logm(nodes, EIGENVALUE_CLAMP)).flatten(1)), terms

    def _shortfall(self, nodes: Tensor) -> Tensor:
        if is_plain_cpu(nodes) and clears(nodes, self.floor):
            return nodes.new_zeros(())
        return (self.floor - eigvalsh(nodes)[..., 0]).relu().square().sum(dim=1).mean()

    def attention(self, signals: Tensor) -> Tensor:
        """(batch, channels, channels) weights. Row c is what electrode c gave its neighbours."""
        if self.graph_layer is None:
            raise ValueError(
                "This network has no graph layer, so no attention. "
                'Fit it with graph=True and pooling="covariance".'
            )
        nodes = self.nodes(signals)
        with full_precision(nodes):
            return self.graph_layer(nodes)[1]
