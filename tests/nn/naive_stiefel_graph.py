"""Algorithms 2 and 3 of the Stiefel graph paper, node by node, on a network's weights."""

import torch


def spectral(P, *functions):
    values, U = torch.linalg.eigh(P)
    return [U * function(values) @ U.T for function in functions]


def log(values):
    return values.clamp(min=1e-12).log()


def upper(L):
    rows, columns = torch.triu_indices(*L.shape)
    return torch.where(rows == columns, L[rows, columns], 2**0.5 * L[rows, columns])


def graph_layer(nodes, adjacency, score):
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
        weights = score(torch.stack([upper(L) for L in tangents]))[:, 0].softmax(0)
        step = sum(weight * L for weight, L in zip(weights, tangents, strict=True))
        updated.append(root @ spectral(step, torch.exp)[0] @ root)
        attention[c, neighbors] = weights
    return torch.stack(updated), attention


def logits(network, trial, adjacency):
    """The whole forward pass for one (channels, times) trial."""
    W, nodes = network.projection.weight, []
    for Y in network.encoder(trial[None])[0]:
        P = Y @ Y.T / (Y.shape[1] - 1) + network.regularization * torch.eye(len(Y), dtype=Y.dtype)
        nodes.append(W.T @ P @ W)
    updated = graph_layer(torch.stack(nodes), adjacency, network.graph.score)[0]
    return network.head(torch.cat([upper(spectral(P, log)[0]) for P in updated])[None])[0]
