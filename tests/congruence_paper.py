"""The congruence paper's equations, one by one, with `torch.linalg.eigh` and no shortcut."""

import math
from itertools import pairwise

import torch

EPSILON = 1e-4


def spectral(C, function):
    values, U = torch.linalg.eigh(C)
    return U @ torch.diag_embed(function(values)) @ U.mT


def log(C):
    return spectral(C, lambda values: values.clamp(min=1e-5).log())


def exp(S):
    return spectral(S, torch.exp)


def scatters(Z, groups):
    """Eqs. 2a and 2b."""
    within = between = 0
    for group in groups.unique():
        members = Z[groups == group]
        within = within + (members - members.mean(0)).square().sum()
        between = between + len(members) * (members.mean(0) - Z.mean(0)).square().sum()
    return within / len(Z), between / len(Z)


def layer(C, W):
    return W.T @ C @ W + EPSILON * torch.eye(W.shape[1], dtype=C.dtype)


def initial_weights(C, widths):
    """Appendix I.2."""
    U = torch.linalg.eigh(C.mean(0))[1].flip(-1)

    def lifted(width):
        k = math.ceil(width / len(U))
        return U.repeat(1, k)[:, :width] / math.sqrt(k)

    return [lifted(a).T @ lifted(b) for a, b in pairwise(widths)]


def dldct(C, weights):
    for W in weights:
        C = layer(C, W)
    return C


def unet(C, weights):
    """Section 6."""
    encoded = []
    for W in weights[: len(weights) // 2]:
        encoded.append(C)
        C = layer(C, W)
    for W in weights[len(weights) // 2 :]:
        C = exp((log(layer(C, W)) + log(encoded.pop())) / 2)
    return C


def deep_loss(output, C, y, subjects, action=1, subject=0.05, within=1, between=1, rec=1):
    """Eqs. 11 to 13, with principal blocks across a change of size."""
    L, k = log(output), min(output.shape[-1], C.shape[-1])
    (W_A, B_A), (W_S, B_S) = scatters(L, y), scatters(L, subjects)
    fisher = action * (within * W_A - between * B_A) + subject * (between * B_S - within * W_S)
    return fisher + rec * (L[:, :k, :k] - log(C)[:, :k, :k]).square().sum() / len(C)


def dct(C, y, A, gamma, delta, alpha, beta):
    """Eqs. 3 to 8: the output and the loss."""
    R, identity = torch.matrix_exp(A - A.T), torch.eye(len(A), dtype=A.dtype)
    L = R.T @ (gamma * log(C)) @ R
    W, B = scatters(L, y)
    centering = (L.mean(0) - L.mean(0).diag().diag()).square().sum()
    penalty = alpha * (gamma - 1) ** 2 + beta * (R - identity).square().sum()
    return exp(L), delta * W / (B + 1e-8) + centering + penalty


def diagonal_dct(C, y, subjects, A, gamma, class_weight=1, subject_weight=1):
    """The authors' code: the output, and the loss without its penalties."""
    R, L = torch.matrix_exp(A - A.T), log(C)
    for subject in subjects.unique():
        L[subjects == subject] /= L[subjects == subject].square().sum((1, 2)).mean().sqrt()
    L = R.T @ (gamma * L) @ R
    on = torch.diag_embed(L.diagonal(0, 1, 2))
    action, subject = (scatters(on, g)[1] / scatters(L - on, g)[0] for g in (y, subjects))
    return exp(L), subject_weight * subject.log() - class_weight * action.log()


def head(C, weight, bias):
    """Eqs. 116 and 117, for the batch of one domain."""
    whitener = spectral(exp(log(C).mean(0)), torch.rsqrt)
    L = log(whitener @ C @ whitener)
    rows, columns = torch.triu_indices(*L.shape[1:])
    vectors = torch.where(rows == columns, L[:, rows, columns], 2**0.5 * L[:, rows, columns])
    return vectors @ weight.T + bias
