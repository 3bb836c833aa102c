"""RepSPD's graph view: spectra, a graph per segment, and their embedding (Appendix A)."""

import torch
from torch import Tensor, nn

from spdsk.nn.functional import full_precision
from spdsk.nn.signals import gram


def log_spectra(segments: Tensor, frame: int, n_bins: int) -> Tensor:
    """log(1 + amplitude) of the lowest STFT bins above 0 Hz, pooled over a segment's frames."""
    length = min(frame, segments.shape[-1])
    window = torch.hamming_window(length, dtype=segments.dtype, device=segments.device)
    frames = segments.unfold(-1, length, max(1, length // 2)) * (window / window.norm())
    amplitudes = torch.fft.rfft(frames, frame)[..., 1 : n_bins + 1].abs()
    return amplitudes.square().mean(dim=-2).sqrt().log1p()


def strongest_links(spectra: Tensor, n_neighbors: int) -> Tensor:
    """Correlations between the channels' spectra, zero unless among either's top τ."""
    n_channels = spectra.shape[-2]
    with full_precision(spectra):
        unit = nn.functional.normalize(spectra, dim=-1)
        similarity = (unit @ unit.mT) * (1 - torch.eye(n_channels, device=spectra.device))
    top = similarity.topk(min(n_neighbors, n_channels - 1), dim=-1).indices
    kept = torch.zeros_like(similarity, dtype=torch.bool).scatter_(-1, top, True)
    return similarity * (kept | kept.mT)


def _along_segments(gru: nn.GRU, x: Tensor) -> Tensor:
    """Run a GRU over axis 1 of (batch, segments, items, features), each item on its own."""
    states = gru(x.transpose(0, 1).flatten(1, 2))[0]
    return states.unflatten(1, (x.shape[0], x.shape[2])).transpose(0, 1)


class GraphEncoder(nn.Module):
    """Time, then graph: a GRU per node and per edge, then one round of message passing.

    A node receives the mean over its edges of the neighbour's state, gated by the edge's,
    and the mean of those edges' states.
    """

    pairs: Tensor

    def __init__(self, n_channels: int, n_bins: int, hidden: int) -> None:
        super().__init__()
        self.edge_size = edge_size = max(1, hidden // 4)  # there are far more edges than nodes
        self.register_buffer("pairs", torch.triu_indices(n_channels, n_channels, 1), False)
        self.node_gru = nn.GRU(n_bins, hidden)
        self.edge_gru = nn.GRU(1, edge_size)
        self.gate = nn.Linear(edge_size, 1)
        self.update = nn.Linear(2 * hidden + edge_size, hidden)

    def forward(self, spectra: Tensor, adjacency: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Node embeddings, edge states, and which edges are present, for every segment."""
        first, second = self.pairs
        links = adjacency[..., first, second, None]
        nodes, edges = (
            _along_segments(self.node_gru, spectra),
            _along_segments(self.edge_gru, links),
        )
        present = (links > 0).to(edges.dtype)

        gates = (self.gate(edges).sigmoid() * present)[..., 0]
        weights = gates.new_zeros(adjacency.shape)
        weights[..., first, second] = gates
        active, incident = edges * present, edges.new_zeros(*nodes.shape[:-1], self.edge_size)
        incident = incident.index_add(2, first, active).index_add(2, second, active)
        received = torch.cat([(weights + weights.mT) @ nodes, incident], dim=-1)
        degrees = (adjacency > 0).sum(dim=-1, keepdim=True).clamp(min=1)
        return self.update(torch.cat([nodes, received / degrees], dim=-1)).tanh(), edges, present


class GramLift(nn.Module):
    """A set of embeddings as one SPD matrix: the regularised Gram matrix of their images."""

    def __init__(self, n_inputs: int, size: int, regularization: float) -> None:
        super().__init__()
        self.regularization = regularization
        # Rows of unit variance put the matrix on the scale of the signals' covariances.
        self.embed = nn.Sequential(
            nn.Linear(n_inputs, size), nn.Tanh(), nn.LayerNorm(size, elementwise_affine=False)
        )

    def forward(self, items: Tensor, present: Tensor | None = None) -> Tensor:
        """(..., items, n_inputs) to (..., size, size), leaving out items that are not present."""
        rows = self.embed(items)
        if present is None:
            return gram(rows.mT, rows.shape[-2], self.regularization)
        count = present.sum(dim=-2, keepdim=True).clamp(min=1)
        return gram((rows * present).mT, count, self.regularization)
