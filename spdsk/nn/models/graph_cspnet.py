"""Graph-CSPNet (Ju and Guan): an SPD network over a graph of bands and time windows."""

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from spdsk.nn.functional import logm, rectify, vectorize
from spdsk.nn.layers import Congruence
from spdsk.nn.normalization import DomainBatchNorm, zero_linear

FLOOR = 1e-4
"""ReEig's threshold, for matrices of order one."""


def _grow(X: Tensor, size: int) -> Tensor:
    """Extend the diagonal with ones, so that a larger matrix is still positive definite."""
    extra = size - X.shape[-1]
    if not extra:
        return X
    ones = pad(X.new_ones(extra), (X.shape[-1], 0))
    return pad(X, (0, extra, 0, extra)) + ones.diag()


class GraphCSPNet(nn.Module):
    """A graph's weighted means, two BiMaps per node, batch normalisation and LogEig.

    Parameters
    ----------
    n_channels, n_classes, n_nodes : int
    hidden_size, rank : int
        The matrices' size after each BiMap: at most twice ``n_channels``, and ``n_channels``.
    dropout : float
        On the logarithms.

    Attributes
    ----------
    adjacency : Tensor of shape (n_nodes, n_nodes)
        Row i holds the share of each node in the mean that replaces node i. It has no edges
        until it is filled in.

    Examples
    --------
    >>> GraphCSPNet(4, n_classes=2, n_nodes=6)(torch.eye(4).expand(5, 6, 4, 4)).shape
    torch.Size([5, 2])
    """

    adjacency: Tensor

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_nodes: int,
        *,
        hidden_size: int = 12,
        rank: int = 6,
        dropout: float = 0.0,
    ) -> None:
        super().__init__()
        hidden_size = min(hidden_size, 2 * n_channels)
        rank = min(rank, hidden_size, n_channels)
        self.size = max(n_channels, hidden_size)
        self.register_buffer("adjacency", torch.eye(n_nodes))
        self.first = Congruence(self.size, hidden_size, stiefel=True, n_bands=n_nodes)
        self.second = Congruence(hidden_size, rank, stiefel=True, n_bands=n_nodes)
        self.norm = DomainBatchNorm(rank, rescale=False)
        self.bias = Congruence(rank, rank)  # moves the normalised mean from I to Wᵀ W
        nn.init.eye_(self.bias.weight)
        self.dropout = nn.Dropout(dropout)
        self.linear = zero_linear(n_nodes * rank * (rank + 1) // 2, n_classes)

    def matrices(self, X: Tensor) -> Tensor:
        """The (batch * nodes, rank, rank) input of the normalisation, which all nodes share."""
        X = (self.adjacency @ X.flatten(2)).view_as(X)
        return self.second(rectify(self.first(_grow(X, self.size)), FLOOR)).flatten(0, 1)

    def forward(self, X: Tensor) -> Tensor:
        """Logits of (batch, nodes, channels, channels) covariances."""
        logs = logm(self.bias(self.norm(self.matrices(X))), FLOOR)
        return self.linear(self.dropout(vectorize(logs).view(X.shape[0], -1)))
