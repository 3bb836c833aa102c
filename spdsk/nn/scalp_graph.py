"""Attention over a graph whose nodes are SPD matrices (Tibermacine et al., section VI)."""

import torch
from torch import Tensor, nn

from spdsk.nn.functional import expm, invsqrtm, logm, vectorize

EIGENVALUE_CLAMP = 1e-12


def nearest_neighbors(positions: Tensor, n_neighbors: int) -> Tensor:
    """The symmetric k-NN graph of (n, 3) positions, with self-loops, as a boolean matrix."""
    distances = (positions[:, None] - positions).norm(dim=-1)
    # Rounded, so that a symmetric montage breaks its ties the same way in any unit.
    distances = (distances / distances.max().clamp_min(1e-300)).round(decimals=6)
    closest = distances.fill_diagonal_(-1).argsort(dim=1, stable=True)[:, : n_neighbors + 1]
    adjacency = torch.zeros_like(distances, dtype=torch.bool).scatter_(1, closest, True)
    return adjacency | adjacency.T


class GraphAttention(nn.Module):
    """Attention over a graph whose nodes are positive definite matrices.

    Use it to let linked nodes, such as neighbouring electrodes, share information while each stays
    positive definite. A node sees each neighbour as a tangent vector: the direction and distance to
    it. A small network scores those vectors, and the node moves along their weighted mean.

    Parameters
    ----------
    adjacency : boolean tensor of shape (n_nodes, n_nodes)
        Which nodes are linked. A link holds both ways, and every node also attends to itself.
    size : int
        The size d of the matrices.
    hidden : int
        The width of the network that scores a link.

    See Also
    --------
    StiefelGraph : The network that it was made for.

    References
    ----------
    Tibermacine, Russo and Napoli (2026). *Stiefel-SPD manifold graph convolution for end-to-end EEG
    learning*. IEEE Transactions on Neural Systems and Rehabilitation Engineering.
    https://doi.org/10.1109/TNSRE.2026.3652858

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import GraphAttention
    >>> layer = GraphAttention(torch.ones(3, 3, dtype=torch.bool), size=2)
    >>> nodes, weights = layer(torch.eye(2).expand(5, 3, 2, 2))
    >>> nodes.shape, weights.shape
    (torch.Size([5, 3, 2, 2]), torch.Size([5, 3, 3]))
    """

    edges: Tensor

    def __init__(self, adjacency: Tensor, size: int, hidden: int = 16) -> None:
        super().__init__()
        self.register_buffer("edges", (adjacency | adjacency.T).triu(1).nonzero().T.contiguous())
        inner, outer = nn.Linear(size * (size + 1) // 2, hidden), nn.Linear(hidden, 1, bias=False)
        for layer in (inner, outer):
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")
        self.score = nn.Sequential(inner, nn.ReLU(), outer)

    def forward(self, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """Move each node toward its neighbours.

        Parameters
        ----------
        nodes : tensor of shape (batch, n_nodes, d, d)
            Symmetric positive definite matrices.

        Returns
        -------
        nodes : tensor of shape (batch, n_nodes, d, d)
            The moved matrices.
        weights : tensor of shape (batch, n_nodes, n_nodes)
            Row c holds what node c gave itself and its neighbours. It sums to 1.
        """
        n_trials, n_nodes = nodes.shape[:2]
        inverse_roots = invsqrtm(nodes, floor=EIGENVALUE_CLAMP)
        roots = nodes @ inverse_roots
        tangents = self._tangents(roots, inverse_roots)
        receivers, senders = self.edges.flatten(), self.edges.flip(0).flatten()

        scores = nodes.new_full((n_trials, n_nodes, n_nodes), -torch.inf)
        vectors = vectorize(tangents)
        scores[:, receivers, senders] = self.score(vectors)[..., 0]
        # A self-loop's tangent is zero: it takes a share of the weight and costs no logarithm.
        own = self.score(vectors.new_zeros(vectors.shape[-1]))
        weights = scores.diagonal_scatter(own.expand(n_trials, n_nodes), 0, 1, 2).softmax(-1)

        messages = weights[:, receivers, senders, None, None] * tangents
        step = torch.zeros_like(nodes).index_add(1, receivers, messages)
        return roots @ expm(step) @ roots.mT, weights

    def _tangents(self, roots: Tensor, inverse_roots: Tensor) -> Tensor:
        """Eq. 40 along every edge and then against it, from one decomposition per edge.

        With A = P^-½ Q^½, Q seen from P is A Aᵀ and P seen from Q is (Aᵀ A)⁻¹, whose
        logarithm is -A⁻¹ log(A Aᵀ) A.
        """
        first, second = self.edges
        bridge = inverse_roots.index_select(1, first) @ roots.index_select(1, second)
        inverse_bridge = inverse_roots.index_select(1, second) @ roots.index_select(1, first)
        along = logm(bridge @ bridge.mT, floor=EIGENVALUE_CLAMP)
        against = inverse_bridge @ along @ bridge
        return torch.cat([along, (against + against.mT) / -2], dim=1)
