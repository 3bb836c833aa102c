"""The signal networks on torch's stock layers: the reference for our faster ones."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import torch
from torch import nn

from spdsk.nn.signals import gram


def _convolve(layer, signals):
    return nn.Conv1d.forward(layer, signals)


def _encode_electrodes(self, signals):
    nodes = signals.shape[:2]
    x = nn.functional.layer_norm(signals, signals.shape[1:], eps=1e-8)
    x = self.activations[0](self.temporal(x.flatten(0, 1)[:, None]))
    x = (self.spatial @ x.unflatten(0, nodes).transpose(1, 2)).transpose(1, 2)
    x = self.activations[1](x.flatten(0, 1))
    return self.activations[2](self.separable(x)).unflatten(0, nodes)


def _nodes(self, signals):
    Y = self.encoder(signals)
    return self.projection(gram(Y, Y.shape[-1] - 1, self.regularization))


def _log_spectra(segments, frame, n_bins):
    length = min(frame, segments.shape[-1])
    window = torch.hamming_window(length)
    frames = segments.unfold(-1, length, max(1, length // 2)) * (window / window.norm())
    amplitudes = torch.fft.rfft(frames, frame)[..., 1 : n_bins + 1].abs()
    return amplitudes.square().mean(dim=-2).sqrt().log1p()


def _along_segments(gru, x):
    rows = x.transpose(0, 1).flatten(1, 2)
    start = rows.new_zeros(1, rows.shape[1], gru.weight_hh_l0.shape[1])
    states = torch.gru(rows, start, list(gru.parameters()), True, 1, 0.0, True, False, False)[0]
    return states.unflatten(1, (x.shape[0], x.shape[2])).transpose(0, 1)


def _encode_graphs(self, spectra, adjacency):
    first, second = self.pairs
    links = adjacency[..., first, second, None]
    nodes, edges = _along_segments(self.node_gru, spectra), _along_segments(self.edge_gru, links)
    present = (links > 0).to(edges.dtype)
    weights = edges.new_zeros(adjacency.shape)
    weights[..., first, second] = (self.gate(edges).sigmoid() * present)[..., 0]
    active, incident = edges * present, edges.new_zeros(*nodes.shape[:-1], self.edge_size)
    incident = incident.index_add(2, first, active).index_add(2, second, active)
    received = torch.cat([(weights + weights.mT) @ nodes, incident], dim=-1)
    degrees = (adjacency > 0).sum(dim=-1, keepdim=True).clamp(min=1)
    return self.update(torch.cat([nodes, received / degrees], dim=-1)).tanh(), edges, present


@contextmanager
def stock_layers():
    replacements = {
        "signals._LongConvolution.forward": _convolve,
        "signals._Scatter.apply": lambda rows: rows @ rows.mT,
        "models.repspd.log_spectra": _log_spectra,
        "models.repspd._SpatialFilters.forward": _convolve,
        "models.stiefel_graph.ElectrodeEncoder.forward": _encode_electrodes,
        "models.stiefel_graph.StiefelGraph.nodes": _nodes,
        "models.stiefel_graph.is_plain_cpu": lambda _: False,
        "dynamic_graph.GraphEncoder.forward": _encode_graphs,
    }
    with ExitStack() as stack:
        for name, replacement in replacements.items():
            stack.enter_context(mock.patch(f"spdsk.nn.{name}", replacement))
        yield
