"""RepSPD's graph view: spectra, a graph per segment, and their embedding (Appendix A)."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from spdsk.nn.signals import gram
from spdsk.nn.spectral import full_precision


def log_spectra(segments: Tensor, frame: int, n_bins: int) -> Tensor:
    """log(1 + amplitude) of the lowest STFT bins above 0 Hz, pooled over a segment's frames."""
    length = min(frame, segments.shape[-1])
    window = torch.hamming_window(length, dtype=segments.dtype, device=segments.device)
    frames = segments.unfold(-1, length, max(1, length // 2)) * (window / window.norm())
    with full_precision(frames):  # few bins are kept, so a product beats the FFT
        steps = torch.arange(max(length, n_bins + 1), device=frames.device)
        turns = (steps[:length, None] * steps[1 : n_bins + 1] % frame).to(frames.dtype) / frame
        waves = torch.cat([(math.tau * turns).cos(), (math.tau * turns).sin()], dim=1)
        parts = (frames.flatten(0, -2) @ waves).unflatten(0, frames.shape[:-1])
        cosines, sines = parts.square().mean(dim=-2).chunk(2, dim=-1)
    return (cosines + sines).sqrt().log1p()


def strongest_links(spectra: Tensor, n_neighbors: int) -> Tensor:
    """Correlations between the channels' spectra, zero unless among either's top τ."""
    n_channels = spectra.shape[-2]
    with full_precision(spectra):
        unit = nn.functional.normalize(spectra, dim=-1)
        similarity = (unit @ unit.mT) * (1 - torch.eye(n_channels, device=spectra.device))
    top = similarity.topk(min(n_neighbors, n_channels - 1), dim=-1).indices
    kept = torch.zeros_like(similarity, dtype=torch.bool).scatter(-1, top, True)
    return similarity * (kept | kept.mT)


class SegmentGRU(nn.Module):
    """torch's GRU over (segments, features, items), with its weights' names and start.

    With the items last, its small layers vectorise; and unlike torch's it can be compiled.
    """

    def __init__(self, n_inputs: int, hidden: int) -> None:
        super().__init__()
        self.weight_ih_l0, self.weight_hh_l0, self.bias_ih_l0, self.bias_hh_l0 = (
            nn.Parameter(torch.empty(3 * hidden, *shape).uniform_(-(hidden**-0.5), hidden**-0.5))
            for shape in ((n_inputs,), (hidden,), (), ())
        )

    def forward(self, x: Tensor) -> Tensor:
        """The states, (segments, hidden, items)."""
        hidden, bias = self.weight_hh_l0.shape[1], self.bias_hh_l0[:, None]
        states: list[Tensor] = []
        for inputs in x.unbind():
            given = torch.addmm(self.bias_ih_l0[:, None], self.weight_ih_l0, inputs)
            recalled = torch.addmm(bias, self.weight_hh_l0, states[-1]) if states else bias
            (gates, new), (old_gates, old) = given.split(2 * hidden), recalled.split(2 * hidden)
            reset, keep = (gates + old_gates).sigmoid().chunk(2)
            new = torch.addcmul(new, reset, old).tanh()
            states.append(new + keep * (states[-1] - new) if states else new - keep * new)
        return torch.stack(states)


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
        self.node_gru = SegmentGRU(n_bins, hidden)
        self.edge_gru = SegmentGRU(1, edge_size)
        self.gate = nn.Linear(edge_size, 1)
        self.update = nn.Linear(2 * hidden + edge_size, hidden)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for name, gru in self.named_children():
            if isinstance(gru, nn.GRU):  # as in pickles of version 1
                with torch.device("meta"):
                    ours = SegmentGRU(gru.input_size, gru.hidden_size)
                ours.load_state_dict(gru.state_dict(), assign=True)
                setattr(self, name, ours)

    def forward(self, spectra: Tensor, adjacency: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Node embeddings, edge states, and which edges are present, for every segment."""
        (first, second), (n_segments, n_channels) = self.pairs, spectra.shape[1:3]
        nodes = self.node_gru(spectra.permute(1, 3, 0, 2).flatten(2))
        nodes = nodes.unflatten(2, (-1, n_channels)).permute(2, 0, 3, 1)
        # Edges are laid out as (pairs, segments, features, batch), to be summed along axis 0.
        links = adjacency.permute(2, 3, 1, 0)[first, second, :, None]
        states = self.edge_gru(links.permute(1, 2, 0, 3).flatten(2))
        gates = (self.gate.weight @ states + self.gate.bias).sigmoid()
        edges, gates = (
            x.unflatten(2, (len(first), -1)).permute(2, 0, 1, 3) for x in (states, gates)
        )
        present = (links > 0).to(edges.dtype)

        weights = gates.new_zeros(n_channels**2, *gates.shape[1:])
        weights = weights.index_add(0, first * n_channels + second, gates * present)
        weights = weights.view(n_channels, n_channels, n_segments, -1).permute(3, 2, 0, 1)
        active = (edges * present).contiguous()
        incident = active.new_zeros(n_channels, *active.shape[1:])
        incident = incident.index_add(0, first, active).index_add(0, second, active)
        incident, edges, present = (x.permute(3, 1, 0, 2) for x in (incident, edges, present))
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
