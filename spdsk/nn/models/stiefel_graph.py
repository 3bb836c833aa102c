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
    """The Stiefel-SPD graph network, a torch module that classifies signals.

    Use it in your own training loop, with `StiefelAdam`. Learned filters give each electrode some
    features, whose covariance is a symmetric positive definite (SPD) matrix. A projection with
    orthonormal columns (a Stiefel matrix) makes it smaller. `GraphAttention` mixes neighbouring
    electrodes, and a linear layer classifies the logarithms.

    Parameters
    ----------
    n_channels, n_classes : int
        The numbers of channels and of classes.
    positions : array of shape (n_channels, 3), optional
        Electrode positions. Without them there is no graph layer.
    n_neighbors : int
        Each electrode is linked to this many of the nearest ones, and they to it.
    n_filters : int
        The number of temporal filters.
    n_features, rank : int
        The size of an electrode's covariance, before and after the projection.
    kernel_size, stride : int
        The length and the step of the temporal filters, in samples.
    initial_band : (low, high), optional
        Start the temporal filters as a filter bank over this band, in cycles per sample. By default
        they start at random.
    activation : {"elu", "relu"}
        The nonlinearity after each stage of filters.
    regularization : float
        Added to the diagonal of each covariance, to keep it positive definite.
    orthonormal : bool
        Have `StiefelAdam` keep the projection orthonormal.
    pooling : {"covariance", "average"}
        "average" is a baseline without matrices: a linear layer on the features' means over time.
    standardize : bool
        Batch-normalise the last layer's input.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.
    floor, floor_weight : float
        A projected covariance whose lowest eigenvalue is below ``floor`` adds the squared shortfall
        to ``floor_loss``, times ``floor_weight``.

    See Also
    --------
    spdsk.StiefelGraphClassifier : Sizes and trains it for you.
    GraphAttention : Its graph layer.

    References
    ----------
    Tibermacine, Russo and Napoli (2026). *Stiefel-SPD manifold graph convolution for end-to-end EEG
    learning*. IEEE Transactions on Neural Systems and Rehabilitation Engineering.
    https://doi.org/10.1109/TNSRE.2026.3652858

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import StiefelGraph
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
        """Each electrode's projected covariance, before the graph layer.

        Parameters
        ----------
        signals : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.

        Returns
        -------
        tensor of shape (batch, n_channels, rank, rank)
            The matrices.
        """
        if self.projection is None:
            raise ValueError('A network with pooling="average" has no covariances.')
        features = self.encoder(signals).transpose(0, 1)  # as they lie in memory
        covariances = gram(features, features.shape[-1] - 1, self.regularization)
        return self.projection(covariances.transpose(0, 1))

    def forward(self, signals: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Classify signals.

        Parameters
        ----------
        signals : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.

        Returns
        -------
        logits : tensor of shape (batch, n_classes)
            Scores whose softmax is the probabilities.
        terms : dict of scalar tensors
            In training, the weighted ``floor_loss`` if there is one, to add to your loss. Else
            empty.
        """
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
        """The weight of every edge of the scalp graph, in every trial.

        Parameters
        ----------
        signals : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.

        Returns
        -------
        tensor of shape (batch, n_channels, n_channels)
            Row c holds what electrode c gave itself and its neighbours. It sums to 1.
        """
        if self.graph_layer is None:
            raise ValueError(
                "This network has no graph layer, so no attention. "
                'Fit it with graph=True and pooling="covariance".'
            )
        nodes = self.nodes(signals)
        with full_precision(nodes):
            return self.graph_layer(nodes)[1]
