"""Algorithms 2 and 3 of the Stiefel graph paper, node by node.

It takes a network's weights, and calls none of its code.
"""

import torch
from torch.nn import functional as F


def spectral(P, *functions):
    values, U = torch.linalg.eigh(P)
    return [U * function(values) @ U.T for function in functions]


def log(values):
    return values.clamp(min=1e-12).log()


def upper(L):
    rows, columns = torch.triu_indices(*L.shape)
    return torch.where(rows == columns, L[rows, columns], 2**0.5 * L[rows, columns])


def graph_layer(nodes, adjacency, inner, inner_bias, outer):
    """One trial's updated nodes and attention weights."""
    updated, attention = [], nodes.new_zeros(adjacency.shape)
    for c, P in enumerate(nodes):
        root, whitener = spectral(P, torch.sqrt, torch.rsqrt)
        neighbors = adjacency[c].nonzero()[:, 0].tolist()
        tangents = [
            # Left to rounding, the self-loop's logarithm has tied eigenvalues and no gradient.
            0 * P if j == c else spectral(whitener @ nodes[j] @ whitener, log)[0]
            for j in neighbors
        ]
        hidden = (torch.stack([upper(L) for L in tangents]) @ inner.T + inner_bias).relu()
        weights = (hidden @ outer[0]).softmax(0)
        step = sum(weight * L for weight, L in zip(weights, tangents, strict=True))
        updated.append(root @ spectral(step, torch.exp)[0] @ root)
        attention[c, neighbors] = weights
    return torch.stack(updated), attention


def encode(w, X, stride, phi):
    """Eqs. 1 to 6 in eval mode: (channels, features, times)."""

    def activate(Y, stage):
        names = ("running_mean", "running_var", "weight", "bias")
        mean, var, gain, bias = (w[f"encoder.activations.{stage}.0.{n}"][:, None] for n in names)
        return phi((Y - mean) / (var + 1e-5).sqrt() * gain + bias)

    X, kernels = (X - X.mean()) / (X.var(correction=0) + 1e-8).sqrt(), w["encoder.temporal.weight"]
    Y = activate(F.conv1d(X[:, None], kernels, stride=stride, padding=kernels.shape[2] // 2), 0)
    Y = activate(torch.einsum("fce,eft->cft", w["encoder.spatial"], Y), 1)
    Y = F.conv1d(Y, w["encoder.separable.0.weight"], padding=2, groups=len(kernels))
    return activate(F.conv1d(Y, w["encoder.separable.1.weight"]), 2)


def logits(w, trial, adjacency, epsilon, stride=1, phi=F.elu):
    """The whole forward pass for one (channels, times) trial, from the state dict ``w``."""
    W, nodes = w["projection.weight"], []
    for Y in encode(w, trial, stride, phi):
        P = Y @ Y.T / (Y.shape[1] - 1) + epsilon * torch.eye(len(Y), dtype=Y.dtype)
        nodes.append(W.T @ P @ W)
    scorer = (w[f"graph_layer.score.{name}"] for name in ("0.weight", "0.bias", "2.weight"))
    updated = graph_layer(torch.stack(nodes), adjacency, *scorer)[0]
    features = torch.cat([upper(spectral(P, log)[0]) for P in updated])
    return w["head.2.weight"] @ features + w["head.2.bias"]
