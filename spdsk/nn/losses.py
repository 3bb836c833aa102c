"""Fisher scatters, and the group means behind them."""

import torch
from torch import Tensor
from torch.nn.functional import mse_loss

from spdsk.nn.functional import full_precision


def group_means(Z: Tensor, groups: Tensor, n_groups: int) -> tuple[Tensor, Tensor]:
    """The mean of each group's rows (zero if it has none), and the number of its rows."""
    members = (groups == torch.arange(n_groups, device=Z.device)[:, None]).to(Z.dtype)
    counts = members.sum(dim=1)
    with full_precision(Z):
        means = (members / counts.clamp(min=1)[:, None]) @ Z.reshape(len(Z), -1)
    return means.view(n_groups, *Z.shape[1:]), counts


def fisher_scatters(Z: Tensor, groups: Tensor, n_groups: int) -> tuple[Tensor, Tensor]:
    """The within-group and between-group scatter: mean squared Frobenius distances.

    Parameters
    ----------
    Z : tensor of shape (n, ...)
        Tangent matrices or vectors.
    groups : integer tensor of shape (n,)
        Classes or domains, from 0. A group may be absent.
    n_groups : int

    Examples
    --------
    >>> fisher_scatters(torch.tensor([[0.0], [2.0], [4.0], [6.0]]), torch.tensor([0, 0, 1, 1]), 2)
    (tensor(1.), tensor(4.))
    """
    # Both scatters are stationary in the overall mean, so it needs no gradient.
    mean = Z.detach().mean(dim=0)
    means, counts = group_means(Z, groups, n_groups)
    between = (counts * (means - mean).reshape(n_groups, -1).square().sum(dim=1)).sum() / len(Z)
    return mean_squared_distance(Z, mean.expand_as(Z)) - between, between


def mean_squared_distance(A: Tensor, B: Tensor) -> Tensor:
    """The mean over the first axis of the squared Frobenius distances."""
    return mse_loss(A, B, reduction="sum") / len(A)
